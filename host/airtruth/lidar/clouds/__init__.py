"""From returns to points, and to their files."""
