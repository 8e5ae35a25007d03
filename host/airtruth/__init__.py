"""Open optical ground truth for motion labs."""
