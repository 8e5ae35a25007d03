"""Self-calibration of the mount from the planes of a room."""
