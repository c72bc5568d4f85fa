"""Sessions between hosts: handshakes, encryption, and delivery of the latest message on each subject."""
