"""Stands between a source of frames and any number of pages.

The source only appends to a ring. Everything a page needs is worked out in that page's own thread,
from a copy, so a stalled page holds no lock that the source wants.
"""

import re
import secrets
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from statistics import median
from typing import Any, NamedTuple

from airtruth.attitude.tables.statuses import ADVICE, OK
from airtruth.link.readings import LOST, OFFLINE
from airtruth.link.spots import SpotsFrame

from .image import described_image
from .sample import Sample
from .scene import Scene, sentence, shown_name
from .survey import Survey

HEARTBEAT_S = 0.2
# Numbers older than this, or than three frames of a slow camera, are withdrawn.
STALE_S = 0.5
SPOTS_STALE_S = 2.0
LOSS_SHOWN_S = 10.0
RING_FRAMES = 2048
RECENT_FRAMES = 128
FLICKER_LOSSES, FLICKER_S = 3, 2.0
DRIFT, UNCONFIGURED = "drift", "unconfigured"

_TOKEN = re.compile(r"([0-9a-f]+)-([0-9]{1,18})-([0-9]{1,18})-([0-9]{1,18})")
_CAUSES = {
    "camera": "before the tracker",
    "queue": "in the device's queue",
    "link": "on the link",
    OFFLINE: "in restarts",
}


class _Loss(NamedTuple):
    status: str
    frames: int
    at_s: float


@dataclass
class _Now:
    """Its fields are replaced and never altered, so a shallow copy is a consistent view."""

    scene: Scene
    edition: int = 0
    total: int = 0
    lost: int = 0
    untracked: int = 0
    causes: Mapping[str, int] = field(default_factory=dict)
    warnings: Mapping[str, str] = field(default_factory=dict)
    drift: str = ""
    arrived_s: float = 0.0
    spots: SpotsFrame | None = None
    loss: _Loss | None = None
    notice: str = ""
    has_ended: bool = False
    is_paused: bool = False


class Feed:
    """`speed` is how many of the source's seconds pass in one of ours."""

    def __init__(
        self,
        scene: Scene,
        survey: Survey,
        speed: float = 1.0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.watched = threading.Event()
        self.is_surveying = True
        self.survey = survey
        self.speed = speed
        self._clock = clock
        self._run = secrets.token_hex(4)
        self._now = _Now(scene)
        self._ring: deque[Sample] = deque(maxlen=RING_FRAMES)
        self._changed = threading.Condition()

    @property
    def scene(self) -> Scene:
        return self._now.scene

    def set_scene(self, scene: Scene) -> None:
        with self._changed:
            self._now.scene, self._now.spots = scene, None
            self._now.edition += 1

    def set_warnings(self, by_topic: Mapping[str, str]) -> None:
        self._now.warnings = dict(by_topic)

    def set_drift(self, record: Mapping[str, Any] | None) -> None:
        """As in a device's status."""
        self._now.drift = shown_name((record or {}).get("text", ""))

    def set_causes(self, lost: Mapping[str, int]) -> None:
        self._now.causes = dict(lost)

    def explain_silence(self, text: str) -> None:
        """Holds until the next frame."""
        self._now.notice = text

    def end(self) -> None:
        self._now.has_ended = True

    def pause(self, is_paused: bool) -> None:
        """A paused replay's last frame stays on show."""
        self._now.is_paused, self._now.arrived_s = is_paused, self._clock()

    def jump(self, samples: Iterable[tuple[Sample, SpotsFrame | None]], afresh: bool) -> None:
        """Goes elsewhere in a replay, with the frames that lead up to there."""
        with self._changed:
            if afresh:
                self._run = secrets.token_hex(4)
                self._now = _Now(self.scene, is_paused=self._now.is_paused)
                self._ring.clear()
            for sample, spots in samples:
                self._append(sample, spots)

    def add(self, sample: Sample, spots: SpotsFrame | None = None) -> None:
        """`spots` are of this frame or one shortly before."""
        with self._changed:
            self._append(sample, spots)
        scene = self.scene
        if self.is_surveying and (spots or scene.is_table):
            # The spots' own status, since tracking may have begun or ended after their frame.
            is_tracked = spots is None or spots.status == OK
            wxyz = scene.in_fixed(sample.quaternion) if is_tracked else None
            time_s = (spots or sample).time_s
            self.survey.offer(spots.xy_px if spots else None, wxyz, scene.size_px, time_s)

    def wait(self, token: str) -> None:
        """Briefly, for a frame that the update of this token did not have."""
        self.watched.set()
        with self._changed:
            if (held := self._held(token)) and held[0] == self._now.total:
                self._changed.wait(HEARTBEAT_S)

    def update(self, token: str) -> dict[str, Any]:
        """What a page lacks that holds the update of this token."""
        with self._changed:
            held, run, now = self._held(token), self._run, replace(self._now)
            total, edition, views = held or (0, -1, -1)
            fresh = min(max(now.total - total, 0), len(self._ring))
            samples = list(islice(reversed(self._ring), max(fresh + 1, RECENT_FRAMES)))[::-1]
        recent, coverage = samples[-RECENT_FRAMES:], self.survey.described
        period_s = _period_s(recent)
        update = {
            "token": f"{run}-{now.total}-{now.edition}-{coverage['views']}",
            "is_first": not held,
            "rows": _rows(samples, fresh, period_s),
            "state": self._state(now, recent, period_s),
        }
        if edition != now.edition:
            update["setup"] = now.scene.described()
        if views != coverage["views"]:
            update["coverage"] = coverage
        return update

    def _append(self, sample: Sample, spots: SpotsFrame | None) -> None:
        now = self._now
        now.total += 1
        now.arrived_s, now.notice, now.spots = self._clock(), "", spots or now.spots
        if sample.status != OK:
            goes_on = now.loss if self._ring and self._ring[-1].status != OK else None
            now.loss = _Loss(sample.status, goes_on.frames + 1 if goes_on else 1, sample.time_s)
            now.lost += sample.status in (LOST, OFFLINE)
            now.untracked += 1
        self._ring.append(sample)
        self._changed.notify_all()

    def _held(self, token: str) -> tuple[int, ...]:
        """The frames, the scene's edition and the views; nothing for a token of another run."""
        found = _TOKEN.fullmatch(token)
        return tuple(map(int, found.groups()[1:])) if found and found[1] == self._run else ()

    def _state(self, now: _Now, recent: list[Sample], period_s: float) -> dict[str, Any]:
        quiet_s = 0.0 if now.is_paused else self._clock() - now.arrived_s
        warnings = [sentence(text) for text in now.warnings.values()]
        if withheld := self._why_stale(now, recent, quiet_s, period_s):
            is_silent = bool(recent) and withheld["condition"] == "silent"
            return withheld | {"warnings": warnings, "quiet_s": is_silent * quiet_s * self.speed}
        latest, spots = recent[-1], now.spots
        state = _verdict(recent, now) | {
            "warnings": warnings,
            "fix": latest.fix(now.scene),
            "frames": _frames(now, recent, period_s),
            "drift": now.drift,
        }
        is_steady = state["condition"] == "tracking"
        if is_steady and now.loss and 0 <= latest.time_s - now.loss.at_s < LOSS_SHOWN_S:
            status, frames, at_s = now.loss
            state["last_loss"] = (
                f"{_count(frames)} without an attitude ({shown_name(status)}), "
                f"{latest.time_s - at_s:.0f} s ago"
            )
        if spots and abs(latest.time_s - spots.time_s) < max(SPOTS_STALE_S, 3 * period_s):
            image = described_image(spots, now.scene.full_scale_counts)
            if latest.status == OK or not image["labelled"]:  # or they are from before the loss
                state["image"] = image
        return state

    def _why_stale(
        self, now: _Now, recent: list[Sample], quiet_s: float, period_s: float
    ) -> dict[str, Any] | None:
        if now.has_ended:
            tally = f"{now.total - now.untracked:,} of {_count(now.total)} had an attitude."
            return _condition("ended", "End of recording", f"{tally} Play starts it again.")
        notice = shown_name(now.notice)
        if not recent:
            if notice:
                return _condition("silent", "No data", notice)
            return _condition("waiting", "Waiting", "No frame has arrived yet.")
        patience_s = max(STALE_S, 3 * period_s / self.speed)
        if quiet_s > patience_s:
            why = "The device has stopped sending." if now.scene.is_live else "A gap in the replay."
            return _condition("silent", f"No data for {max(quiet_s, 1):.0f} s", notice or why)
        if (age_s := recent[-1].age_s or 0.0) > patience_s:
            why = f"Frames arrive {age_s:.1f} s old. The link or this computer is overloaded."
            return _condition("late", "Not live", why)
        return None


def _condition(condition: str, headline: str, detail: str) -> dict[str, Any]:
    return {"condition": condition, "headline": headline, "detail": detail}


def _verdict(recent: list[Sample], now: _Now) -> dict[str, Any]:
    latest = recent[-1]
    # One steady banner, where green and red would strobe.
    statuses = [s.status for s in recent if 0 <= latest.time_s - s.time_s < FLICKER_S]
    losses = [after for before, after in pairwise(statuses) if before == OK != after]
    if len(losses) >= FLICKER_LOSSES and any(
        s.status == OK and 0 <= latest.time_s - s.time_s < STALE_S for s in recent
    ):
        share = f"{len(statuses) - statuses.count(OK)} of the last {_count(len(statuses))}"
        why = _explained(Counter(losses).most_common(1)[0][0])
        return _condition("suspect", "Intermittent", f"No attitude in {share}. {why}")
    if latest.status == OK and DRIFT in now.warnings:
        return _condition("suspect", "Drifted", "Still tracking, but check the camera's mount.")
    if latest.status == OK:
        return _condition("tracking", "Tracking", "")
    if latest.status in (UNCONFIGURED, LOST) and UNCONFIGURED in statuses:
        why = "The device has no rig, so it gives spots but no attitude. Calibrate or flash one."
        return _condition("unconfigured", "No rig", why)
    frames = _count(now.loss.frames if now.loss else 1)
    return _condition("lost", "Tracking lost", f"{_explained(latest.status)} ({frames})")


def _explained(status: str) -> str:
    return sentence(f"{shown_name(status)}: {ADVICE.get(status, 'there is no attitude')}")


def _frames(now: _Now, recent: list[Sample], period_s: float) -> dict[str, Any]:
    # A lost frame's age is only that of the frame which revealed the loss.
    ages_s = [s.age_s for s in recent if s.age_s is not None and s.status not in (LOST, OFFLINE)]
    return {
        "frame": recent[-1].frame,
        "time_s": recent[-1].time_s,
        "rate_hz": 1 / period_s if period_s else None,
        "latency_ms": [1e3 * median(ages_s), 1e3 * max(ages_s)] if ages_s else None,
        "total": now.total,
        "untracked": now.untracked,
        "lost": now.lost,
        "causes": ", ".join(f"{n:,} {_CAUSES.get(c, c)}" for c, n in now.causes.items()),
    }


def _period_s(recent: list[Sample]) -> float:
    steps_s = [after.time_s - before.time_s for before, after in pairwise(recent)]
    return median([step_s for step_s in steps_s if step_s > 1e-9] or [0.0])


def _rows(samples: list[Sample], fresh: int, period_s: float) -> list[list[float | None]]:
    rows = []
    for i in range(len(samples) - fresh, len(samples)):
        step_s = samples[i].time_s - samples[max(i - 1, 0)].time_s
        rows.append(samples[i].row(step_s if step_s > 3 * period_s else 0.0))
    return rows


def _count(frames: int) -> str:
    return f"{frames:,} frame{'' if frames == 1 else 's'}"
