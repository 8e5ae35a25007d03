"""The Kalman update for one scalar measurement."""

from ..errors import AirtruthError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def scalar_update(
    state: list[float],
    covariance: list[list[float]],
    h: "Sequence[float]",
    residual: float,
    variance: float,
) -> float:
    """Updates `state` and `covariance` in place, and returns the innovation's variance.

    `residual` is measured minus predicted. A short `h` is zero for the remaining states.
    """
    ph = [sum(p * term for p, term in zip(row, h)) for row in covariance]
    innovation_variance = sum(p * term for p, term in zip(ph, h)) + variance
    if not innovation_variance > 0.0:
        raise AirtruthError("The innovation has no variance. Give the measurement a positive one.")
    for i, row in enumerate(covariance):
        state[i] += ph[i] * residual / innovation_variance
        for j, other in enumerate(ph):
            row[j] -= ph[i] * other / innovation_variance  # in this order it stays symmetric
    return innovation_variance
