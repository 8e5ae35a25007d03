"""A multi-layer LiDAR on a tilt unit on a rover."""
