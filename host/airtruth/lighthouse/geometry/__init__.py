"""Station poses from sweeps alone."""
