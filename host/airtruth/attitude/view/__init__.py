"""The live page: what it shows, where that comes from, and its server."""

MIN_SPEED, MAX_SPEED = 0.01, 100.0
