"""Drives a FLIR pan-tilt unit and reads the SICK LD-MRS that rides on it."""

# A little under the 0.8 degrees between the scanner's layers.
STEP_DEG = 0.5
# For the mount to stop swinging, and for delays on the network that no time stamp shows.
SETTLE_S = 0.1
