"""The demo: a simulated rig is calibrated and tracked."""
