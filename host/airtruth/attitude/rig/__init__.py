"""A rig: its description, its file and the checks on it."""
