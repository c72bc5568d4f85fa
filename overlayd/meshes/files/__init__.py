"""An archive's way from its sender to each receiver's store."""
