"""Key files and token files."""
