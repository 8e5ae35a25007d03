"""Body rates of live readings."""

from dataclasses import replace

from .readings import Reading


class LiveRates:
    """Make it before asking for readings, which would otherwise wait for SciPy to load."""

    def __init__(self) -> None:
        from airtruth.attitude.rates.causal import CausalRates

        self._rates = CausalRates()

    def added_to(self, reading: Reading) -> Reading:
        # The rest of the sigma changes slowly, and cancels between frames.
        noise_arcsec = reading.white_sigma_arcsec or reading.sigma_arcsec
        rate = self._rates.update(reading.time_s, reading.quaternion, noise_arcsec)
        if rate is None:
            return reading
        return replace(reading, rate_rad_s=rate.rad_s, rate_sigma_rad_s=rate.sigma_rad_s)
