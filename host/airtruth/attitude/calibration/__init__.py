"""From a rough rig and unlabelled spots to a calibrated rig. See docs/calibration.md."""

DEFAULT_VIEWS = 350
