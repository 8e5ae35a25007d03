"""The Lighthouse measurement model, after Bitcraze's description of it."""
