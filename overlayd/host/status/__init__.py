"""What a host and the overlay are doing, in the shapes that the API gives."""
