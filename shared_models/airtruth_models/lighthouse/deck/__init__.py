"""The Lighthouse deck's serial output, by Bitcraze's description of it: bytes to sweeps."""
