"""Where sweeps come from, and when each one crossed the deck."""
