"""The tables of spots, of our attitudes and of other systems' motion."""
