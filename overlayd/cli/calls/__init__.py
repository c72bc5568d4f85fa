"""The work of commands that stay in touch with daemons."""
