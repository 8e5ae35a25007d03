"""From recorded frames to attitudes."""

MIN_RATE_HZ, MAX_RATE_HZ = 1e-6, 1e6
