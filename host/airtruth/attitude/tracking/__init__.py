"""From recorded frames to attitudes."""
