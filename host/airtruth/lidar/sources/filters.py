"""Leaves out, and counts, the beams that did not return and the returns that are not wanted."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from airtruth.files.toml import suggestion
from airtruth_models.errors import AirtruthError

from .returns import Returns

# The LD-MRS's bits.
FLAG_BITS = {"transparent": 1, "clutter": 2, "ground": 4, "dirt": 8}
# Nearer returns are mostly of the rover itself, which is no part of the room.
ROOM_MIN_RANGE_M = 0.5
_FILTERED = "by the filters"


@dataclass(frozen=True)
class Filter:
    min_range_m: float = 0.0
    max_range_m: float = math.inf
    drop_flags: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.min_range_m <= self.max_range_m:
            raise AirtruthError(
                f"No range lies from --min-range {self.min_range_m:g} to --max-range "
                f"{self.max_range_m:g}."
            )


def flag_mask(flags: int | str | Iterable[str]) -> int:
    """From a mask, or from names and masks with commas between."""
    text = str(flags) if isinstance(flags, int | str) else ",".join(flags)
    mask = 0
    for word in text.lower().replace(",", " ").split():
        try:
            mask |= FLAG_BITS.get(word) or int(word, 0)
        except ValueError:
            raise AirtruthError(f"{word!r} is no flag. {suggestion(word, FLAG_BITS)}") from None
    if not 0 <= mask < 2**16:
        raise AirtruthError("Give the flags as a mask from 0 to 65535.")
    return mask


class Filtered:
    """Iterates over chunks that are not empty. To keep nothing is an error."""

    def __init__(self, chunks: Iterable[Returns], keep: Filter) -> None:
        self._chunks, self._keep = chunks, keep
        self.kept = 0
        self.left_out: Counter[str] = Counter()

    def __iter__(self) -> Iterator[Returns]:
        keep, nearest_m, farthest_m = self._keep, math.inf, 0.0
        for returns in self._chunks:
            ranges_m, hits = returns.range_m, returns.hits
            wanted = hits & (ranges_m >= keep.min_range_m) & (ranges_m <= keep.max_range_m)
            wanted &= returns.flags & keep.drop_flags == 0
            if not wanted.all():
                nearest_m = ranges_m.min(initial=nearest_m, where=hits)
                farthest_m = ranges_m.max(initial=farthest_m, where=hits)
                reasons = {
                    "of range 0": ranges_m == 0,
                    "too far or with no echo (inf)": ranges_m == np.inf,
                    "too near": ranges_m < 0,
                    "failed (nan)": np.isnan(ranges_m),
                    _FILTERED: hits & ~wanted,
                }
                self.left_out += Counter({why: int(rows.sum()) for why, rows in reasons.items()})
                returns = returns[wanted]
            self.kept += len(returns)
            if len(returns):
                yield returns
        if not self.kept and self.left_out[_FILTERED]:
            raise AirtruthError(
                f"The filters leave no points of {self.left_out[_FILTERED]:,}, whose ranges are "
                f"{nearest_m:g} to {farthest_m:g} m. Widen --min-range and --max-range, or drop "
                "fewer flags."
            )
        if not self.kept:
            raise AirtruthError(
                f"No beam returned. {self.left_out_text()} Check that the scanner's window is "
                "clear, and that something is within its range."
            )

    def summary(self) -> str:
        read = self.kept + self.left_out.total()
        return f"{self.kept:,} points from {read:,} returns. {self.left_out_text()}".rstrip()

    def left_out_text(self) -> str:
        counts = ", ".join(f"{count:,} {why}" for why, count in self.left_out.items())
        if len(self.left_out) > 1:
            return f"Left out {self.left_out.total():,}: {counts}."
        return f"Left out {counts}." if counts else ""
