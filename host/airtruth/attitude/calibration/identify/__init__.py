"""Says which LED each spot is, from a rig that is only roughly known."""
