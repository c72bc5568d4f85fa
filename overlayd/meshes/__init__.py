"""Files and fixed-rate streams over many routes at once."""
