"""Body rates of live readings."""

from typing import TYPE_CHECKING

from .readings import Reading

if TYPE_CHECKING:
    from airtruth.attitude.rates.causal import BodyRate


class LiveRates:
    """Make it before asking for readings, which would otherwise wait for SciPy to load."""

    def __init__(self) -> None:
        from airtruth.attitude.rates.causal import CausalRates

        self._rates = CausalRates()

    def update(self, reading: Reading) -> "BodyRate | None":
        return self._rates.update(reading.time_s, reading.quaternion, reading.sigma_arcsec)
