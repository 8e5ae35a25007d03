"""An attitude table for other programs: `recording` reads it, and the rest each write a format."""
