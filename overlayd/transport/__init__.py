"""State machines that carry data: pacing, thinning and repair."""
