"""Files and streams over a mesh: striped along its trees, with what is missing fetched from neighbours."""
