"""A tilting LiDAR: point clouds and self-calibration."""
