"""One message of each type, for the vectors."""
