"""Turns about the pivot that carry a layout nearly onto itself."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from airtruth.arrays import Floats

# Two LEDs are in the same place within this share of the usual distance between neighbours. It is
# generous, as the tracker then judges each turn, and hardly sees a difference in height.
SAME_PLACE = 0.25


class LookAlike(NamedTuple):
    turn: Rotation  # in B
    telling: frozenset[int]  # the LEDs that it carries to where there is none
    misfit_m: float  # RMS, of the others


def look_alikes(leds_m: Floats, most_telling: int) -> list[LookAlike]:
    """Every turn that at most `most_telling` LEDs give away, the most alike and smallest first.

    Such a turn carries some two of the anchors onto two LEDs, which fixes it.
    """
    tree = KDTree(leds_m)
    radii_m = np.linalg.norm(leds_m, axis=1)
    gaps_m = np.linalg.norm(leds_m[:, None] - leds_m, axis=2)
    tolerance_m = SAME_PLACE * float(np.median(np.sort(gaps_m)[:, 1]))
    same_radius = abs(radii_m[:, None] - radii_m) < tolerance_m
    areas_m2 = np.linalg.norm(np.cross(leds_m[:, None], leds_m), axis=2)
    off_line = areas_m2 > 1e-3 * areas_m2.max()

    found: dict[bytes, LookAlike | None] = {}
    for a, b in combinations(_anchors(areas_m2, most_telling + 3), 2):
        if not off_line[a, b]:
            continue
        fits = same_radius[a][:, None] & same_radius[b] & off_line
        c, d = np.nonzero(fits & (abs(gaps_m - gaps_m[a, b]) < 2 * tolerance_m))
        guesses_m = leds_m @ _triad(leds_m[a], leds_m[b]).T @ _triad(leds_m[c], leds_m[d])
        distances_m, onto = tree.query(guesses_m)
        onto = np.where(distances_m < 1.5 * tolerance_m, onto, -1)
        for labels in onto[(onto < 0).sum(axis=1) <= most_telling]:
            if labels.tobytes() not in found:
                found[labels.tobytes()] = _fitted(leds_m, labels)
    return sorted(
        filter(None, found.values()),
        key=lambda x: (len(x.telling), round(4 * x.misfit_m / tolerance_m), x.turn.magnitude()),
    )


def _anchors(areas_m2: Floats, count: int) -> list[int]:
    """LEDs of which no two are nearly in line with the pivot."""
    chosen = [int(areas_m2.max(axis=1).argmax())]
    while len(chosen) < min(count, len(areas_m2)):
        scores = areas_m2[chosen].min(axis=0)
        scores[chosen] = -1
        chosen.append(int(scores.argmax()))
    return chosen


def _triad(a: Floats, b: Floats) -> Floats:
    """Orthonormal rows, fixed to two vectors."""
    along, across = a + b, np.cross(a, b)
    rows = np.stack([along, np.cross(across, along), across], axis=-2)
    return np.asarray(rows / np.linalg.norm(rows, axis=-1, keepdims=True))


def _fitted(leds_m: Floats, labels: NDArray[np.intp]) -> LookAlike | None:
    (kept,) = np.nonzero(labels >= 0)
    onto = labels[kept]
    if len(set(onto)) < max(len(kept), 3) or (onto == kept).all():
        return None
    turn = Rotation.align_vectors(leds_m[onto], leds_m[kept])[0]
    misfit_m = np.sqrt(np.sum((turn.apply(leds_m[kept]) - leds_m[onto]) ** 2) / len(kept))
    return LookAlike(turn, frozenset(np.nonzero(labels < 0)[0].tolist()), float(misfit_m))
