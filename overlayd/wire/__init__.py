"""What hosts say to each other: messages, documents and their encoding."""
