"""What hosts say to each other: messages, their encoding, sealing and delivery."""
