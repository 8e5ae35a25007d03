"""What a log of motion says about the platform: its balance, inertia and vertical."""
