"""The attitude from unlabelled spots, in plain Python.

Every frame is searched from nothing, and the search goes on until no rival can have been missed:
once the spots are merged into k groups and every pair within a group has been tried, any attitude
that explains over k spots has two of them in one group, and so has been found. It gives up sooner
than the kernel does, and needs half of the LEDs in view.
"""

import math

from airtruth_models.attitude import led_pixel, solve, update
from airtruth_models.camera import project, row_delay_s
from airtruth_models.evidence import Evidence
from airtruth_models.rig import RigModel
from airtruth_models.rotation import nudge

from .seeds import Seeds

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from airtruth_models._types import Pair, Quaternion

_MAX_SPOTS = 96
_MAX_PAIRS = 48
# An LED is dropped beyond this many times the median residual: six sigmas, for Gaussian noise.
_OUTLIER = 5.0
_LEAST_GATE_PX = 0.05
_LOG_CHANCE = math.log(1e-10)
# A lead of one LED counts only if a stray spot would seldom land so near that LED's image.
_STRAY_CHANCE = 1e-5
# With fewer LEDs, freeing the rate could make a wrong match fit.
_LEAST_DESKEWED = 8


class Candidate:
    """A fitted attitude. `labels` maps LEDs to spots, and `misses_px` is sorted."""

    def __init__(
        self, rig: RigModel, q: "Quaternion", labels: dict[int, int], spots: "Sequence[Pair]"
    ) -> None:
        self.labels = labels
        self.matches = [(led, spots[labels[led]]) for led in sorted(labels)]
        self.q, self.covariance_rad2, self.rms_px = solve(rig, q, self.matches, 4)
        self.misses_px = []
        for led, spot in self.matches:
            x, y = led_pixel(rig, self.q, rig.leds_from_pivot_m[led])
            self.misses_px.append((math.sqrt((x - spot[0]) ** 2 + (y - spot[1]) ** 2), led))
        self.misses_px.sort()
        self.gate_px = max(_OUTLIER * self.misses_px[len(labels) // 2][0], _LEAST_GATE_PX)

    def within(self, gate_px: float) -> int:
        return sum([miss <= gate_px for miss, _ in self.misses_px])

    def is_near(self, q: "Quaternion", angle_rad: float) -> bool:
        return bool(abs(sum([a * b for a, b in zip(self.q, q)])) >= math.cos(min(angle_rad, 3) / 2))

    def blur_rad(self) -> float:
        return 1e-4 + 6.0 * math.sqrt(abs(sum(self.covariance_rad2[:3])))


class Identifier:
    def __init__(self, rig: RigModel) -> None:
        self._rig = rig
        self._seeds = Seeds(rig)
        self._least = max(4, (len(rig.leds_from_pivot_m) + 1) // 2)
        self._pivot_px = project(rig.camera, rig.pivot_in_camera_m)

    def identify(self, spots: "Sequence[Pair]") -> "tuple[str, Candidate | None]":
        """The status and, if it is "ok", the attitude. The spots are finite ideal pixels."""
        if len(spots) < 4:
            return ("sparse" if spots else "dark"), None
        if len(spots) < self._least:
            return "unmatched", None
        found = self._search(spots) if len(spots) <= _MAX_SPOTS else None
        if found is None:
            return "crowded", None
        best = self._best(found)
        if best is None:
            return ("tilted" if self._best(found, False) else "unmatched"), None
        rolling = bool(self._rig.camera.readout_s)
        early = rolling and len(best.labels) >= _LEAST_DESKEWED
        if early:
            best, spots = self._deskewed(best, spots)
            found = [Candidate(self._rig, rival.q, rival.labels, spots) for rival in found]
        best = self._trimmed(best, spots)
        status = self._verdict(best, found, spots)
        if status != "ok":
            return status, None
        return status, self._deskewed(best, spots)[0] if rolling and not early else best

    def _deskewed(self, best: Candidate, spots: "Sequence[Pair]") -> "tuple[Candidate, list[Pair]]":
        """The match and the spots as a global shutter would show them. The skew gives the rate."""
        rig, spots = self._rig, list(spots)
        for _ in range(2):
            evidence = Evidence(rig, best.q, best.matches)
            q = nudge(best.q, evidence.turn_rad)
            for led, (x, y) in best.matches:
                delay_s, led_m = row_delay_s(rig.camera, y), rig.leds_from_pivot_m[led]
                then = led_pixel(rig, nudge(q, [delay_s * w for w in evidence.rate_rad_s]), led_m)
                now = led_pixel(rig, q, led_m)
                spots[best.labels[led]] = (x + now[0] - then[0], y + now[1] - then[1])
            best = Candidate(rig, q, best.labels, spots)
        return best, spots

    def _search(self, spots: "Sequence[Pair]") -> "list[Candidate] | None":
        rays = [self._seeds.ray(spot) for spot in spots]
        groups = [[i] for i in range(len(spots)) if rays[i][1]]
        found: list[Candidate] = []
        tried, wanted = 0, self._least
        while len(groups) > max(wanted - 2, 1):
            first, second = self._groups_to_merge(groups, spots)
            tried += len(first) * len(second)
            if tried > _MAX_PAIRS:
                return None
            for i in first:
                for j in second:
                    for q, gate_px in self._seeds.attitudes(rays[i], rays[j]):
                        self._grow(q, gate_px, spots, found)
            groups.remove(second)
            first.extend(second)
            best = self._best(found)
            # One more pair than the proof needs, in case one was poorly placed.
            wanted = max(best.within(best.gate_px) - 1, 4) if best else self._least
        return found

    def _groups_to_merge(
        self, groups: list[list[int]], spots: "Sequence[Pair]"
    ) -> tuple[list[int], list[int]]:
        """Small ones, whose spots span a large triangle with the pivot and so fix a rotation."""
        groups.sort(key=len)
        few = [group for group in groups if len(group) <= len(groups[1])]
        cx, cy = self._pivot_px
        arms = [(spots[group[0]][0] - cx, spots[group[0]][1] - cy) for group in few]
        i = max(range(len(few)), key=lambda k: (-len(few[k]), arms[k][0] ** 2 + arms[k][1] ** 2))
        x, y = arms[i]
        j = max(range(len(few)), key=lambda k: (k != i, abs(x * arms[k][1] - y * arms[k][0])))
        return few[i], few[j]

    def _grow(
        self, q: "Quaternion", gate_px: float, spots: "Sequence[Pair]", found: list[Candidate]
    ) -> None:
        """Narrows the gate round a seed, and keeps what is left if it is new and large enough."""
        rig, least = self._rig, max(self._least - 1, 4)
        final_px = rig.tracker.max_residual_px
        try:
            while True:
                labels = self._match(q, gate_px, spots, least)
                if len(labels) < least:
                    return
                if any(old.labels == labels and old.is_near(q, 0.01) for old in found):
                    return
                if gate_px <= final_px:
                    found.append(Candidate(rig, q, labels, spots))
                    return
                matches = [(led, spots[spot]) for led, spot in labels.items()]
                q = update(rig, update(rig, q, matches)[0], matches)[0]
                gate_px = max(gate_px / 2, final_px)
        except (ZeroDivisionError, OverflowError):
            return  # the LEDs in view are in line with the pivot

    def _match(
        self, q: "Quaternion", gate_px: float, spots: "Sequence[Pair]", least: int
    ) -> dict[int, int]:
        leds = self._rig.leds_from_pivot_m
        claims: dict[int, tuple[float, int]] = {}
        for led, led_m in enumerate(leds):
            if len(claims) + len(leds) - led < least:
                return {}
            x, y = led_pixel(self._rig, q, led_m)
            near = [
                ((sx - x) ** 2 + (sy - y) ** 2, i)
                for i, (sx, sy) in enumerate(spots)
                if -gate_px < sx - x < gate_px
            ]
            if near:
                miss2, spot = min(near)
                if miss2 < claims.get(spot, (gate_px * gate_px, 0))[0]:
                    claims[spot] = (miss2, led)
        return {led: spot for spot, (_, led) in claims.items()}

    def _is_allowed(self, candidate: Candidate) -> bool:
        _, x, y, _ = candidate.q
        return bool(1.0 - 2.0 * (x * x + y * y) >= math.cos(math.radians(self._rig.max_tilt_deg)))

    def _best(self, found: list[Candidate], allowed: bool = True) -> Candidate | None:
        large = [c for c in found if len(c.labels) >= self._least]
        fit = [c for c in large if self._is_allowed(c) == allowed]
        return max(fit, key=lambda c: (len(c.labels), -c.rms_px)) if fit else None

    def _trimmed(self, best: Candidate, spots: "Sequence[Pair]") -> Candidate:
        while best.misses_px[-1][0] > best.gate_px and len(best.labels) > 4:
            labels = dict(best.labels)
            del labels[best.misses_px[-1][1]]
            best = Candidate(self._rig, best.q, labels, spots)
        return best

    def _verdict(self, best: Candidate, found: list[Candidate], spots: "Sequence[Pair]") -> str:
        count, leds = len(best.labels), len(self._rig.leds_from_pivot_m)
        xs, ys = [spot[0] for _, spot in best.matches], [spot[1] for _, spot in best.matches]
        area_px2 = (max(xs) - min(xs) + 1.0) * (max(ys) - min(ys) + 1.0)
        worst_px = max(best.misses_px[-1][0], _LEAST_GATE_PX)
        one_spot = math.pi * worst_px * worst_px / area_px2
        # Two spots made the seed; the others matched by chance, or did not.
        log_chance = (count - 2) * math.log(len(spots) * one_spot) + (leds - count) * math.log(2)
        if count < self._least or log_chance > _LOG_CHANCE / (2 if len(spots) == count else 1):
            return "unmatched"
        lead = 1 if (len(spots) - count + 1) * one_spot < _STRAY_CHANCE else 2
        for rival in found:
            if not best.is_near(rival.q, best.blur_rad()):
                score = rival.within(2 * best.gate_px)
                if not self._is_allowed(rival):
                    if score > count or (score == count and rival.rms_px < best.rms_px):
                        return "tilted"
                elif score > count - lead and not self._is_part_of(rival, best):
                    return "ambiguous"
        return "ok"

    def _is_part_of(self, rival: Candidate, best: Candidate) -> bool:
        """The same fit, pulled aside by a spot that `best` has dropped."""
        same = all(rival.labels.get(led) == spot for led, spot in best.labels.items())
        return same and best.is_near(solve(self._rig, rival.q, best.matches)[0], best.blur_rad())
