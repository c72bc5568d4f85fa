"""What hosts report of meshes and transfers."""
