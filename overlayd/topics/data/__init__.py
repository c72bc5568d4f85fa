"""What stands between a topic and its real producers and consumers. It has no socket or clock."""
