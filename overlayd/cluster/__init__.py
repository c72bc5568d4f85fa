"""State machines that know who is here and who does what."""
