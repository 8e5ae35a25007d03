"""The installer. It is copied to the Pi and runs there, with the standard library alone."""
