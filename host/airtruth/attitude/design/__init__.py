"""Judges a rig before it is built, and proposes one."""

# About what the paper's hardware achieved, and the simulator's spot.
DEFAULT_NOISE_PX = 0.08
DEFAULT_SPOT_SIGMA_PX = 1.2
