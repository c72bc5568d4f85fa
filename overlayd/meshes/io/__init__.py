"""The routes, metrics, sockets and disks of meshes."""
