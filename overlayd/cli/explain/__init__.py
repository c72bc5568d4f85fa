"""What `overlayd explain` says."""
