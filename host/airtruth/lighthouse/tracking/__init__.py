"""From sweeps to poses, and their evaluation."""
