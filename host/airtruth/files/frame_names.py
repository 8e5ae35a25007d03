"""What the names of a folder's images say about their order and their times."""

import os
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from .console import warn

# A recorder that drops frames still keeps some within this many of each other. Numbers that are
# always further apart are a clock's.
MAX_COUNTER_STEP = 10

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "µs": 10**6, "ns": 10**9}
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]{0,3}"
    r"(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)(?:([-_.,]?)(\d{1,9}))?(?!\d)",
    re.IGNORECASE,
)
# Unix time from 2001 to 2096, in s, ms, us or ns.
_UNIX = re.compile(
    r"(?<![\d.])([1-3]\d{9})(?:([.,]|[-_](?=(?:\d{3}){1,3}(?!\d)))(\d+)|((?:\d{3}){1,3}))?(?!\d)"
)
_WITH_UNIT = re.compile(r"(\d+(?:[.,]\d+)?(?:e-\d+)?)[-_ ]?(s|ms|us|µs|ns)$", re.IGNORECASE)
_SECONDS = re.compile(r"(?:^|[-_ =]|(?<![a-z])t)(\d+(?:\.\d+)?e-\d+|\d+[.,]\d+)$", re.IGNORECASE)


class Timeline(NamedTuple):
    """`names` in order, with either their times or their frame numbers from 0."""

    names: list[str]
    times_s: list[float] | None = None
    numbers: Sequence[int] = ()


class _Stamp(NamedTuple):
    seconds: Decimal
    tail: str = ""  # digits after the whole seconds, which might be a counter instead


def timeline(folder: str, names: list[str]) -> Timeline:
    names = sorted(names, key=natural_key)
    for read in (_date, _unix, _with_unit, _seconds):
        if timed := _timed(folder, names, read):
            return timed
    return _numbered(folder, names)


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Puts 2 before 10, whatever the letter case and the suffix."""
    parts = re.split(r"(\d+)", _stem(name).casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def _timed(folder: str, names: list[str], read: Callable[[str], _Stamp | None]) -> Timeline | None:
    stamps = {name: stamp for name in names if (stamp := read(_stem(name)))}
    tails = [int(stamp.tail) for stamp in stamps.values() if stamp.tail]
    counting = 2 * sum(b - a == 1 for a, b in pairwise(tails)) >= max(len(tails), 2)
    distinct = len({stamp.seconds for stamp in stamps.values()})
    if counting or distinct < 2 or 2 * distinct <= len(names):
        return None
    kept = sorted(stamps, key=lambda name: stamps[name].seconds)
    if distinct < len(kept):
        warn(
            f"{folder}: some images have the same time in their names, so the names give only "
            "the order. Keep one camera's images in a folder, with finer times."
        )
        return Timeline(_without_strays(folder, names, kept), numbers=range(len(kept)))
    # A date names no time zone, so it cannot become a Unix time.
    zero = stamps[kept[0]].seconds if read is _date else 0
    times_s = [float(stamps[name].seconds - zero) for name in kept]
    return Timeline(_without_strays(folder, names, kept), times_s)


def _numbered(folder: str, names: list[str]) -> Timeline:
    even = Timeline(names, numbers=range(len(names)))
    keys = [natural_key(name)[0] for name in names]
    wording = keys[len(keys) // 2][::2]
    fields = {name: key[1::2] for name, key in zip(names, keys, strict=True) if key[::2] == wording}
    if 2 * len(fields) <= len(names):
        return even
    rising = [
        steps
        for column in zip(*fields.values(), strict=True)
        if min(steps := [int(b) - int(a) for a, b in pairwise(column)], default=0) > 0
    ]
    steps = min(rising, key=sum, default=[1])
    if max(steps) == 1:
        return even
    unit = 1
    if min(steps) > MAX_COUNTER_STEP:
        unit = median_low(steps)
        warn(
            f"{folder}: the numbers in the names rise by about {unit}, which is taken as one "
            "frame. If they are times, end each name with its unit, as in 1500us.png."
        )
    numbers = [0]
    for step in steps:
        numbers.append(numbers[-1] + max(round(step / unit), 1))
    if missing := numbers[-1] + 1 - len(numbers):
        warn(f"{folder}: the names skip {missing} frames, which leaves gaps in time_s.")
    return Timeline(_without_strays(folder, names, list(fields)), numbers=numbers)


def _without_strays(folder: str, names: list[str], kept: list[str]) -> list[str]:
    if strays := sorted(set(names) - set(kept)):
        more = f" and {len(strays) - 1} more are" if len(strays) > 1 else " is"
        warn(
            f"{folder}: {strays[0]}{more} named unlike the others, so has no time and is left out."
        )
    return kept


def _stem(name: str) -> str:
    return os.path.splitext(name)[0]


def _date(stem: str) -> _Stamp | None:
    if not (found := _DATE.search(stem)):
        return None
    year, month, day, hour, minute, second, mark, digits = found.groups("")
    try:
        whole = datetime(*map(int, (year, month, day, hour, minute, second)), tzinfo=UTC)  # type: ignore[misc, arg-type]
    except ValueError:
        return None
    return _fractional(str(int(whole.timestamp())), mark, digits)


def _unix(stem: str) -> _Stamp | None:
    if not (found := _UNIX.search(stem)):
        return None
    whole, mark, digits, finer = found.groups("")
    return _fractional(whole, mark, digits or finer)


def _fractional(whole: str, mark: str, digits: str) -> _Stamp:
    # Times in tenths or hundredths of a second also rise by one.
    might_count = mark not in (".", ",") or len(digits) > 2
    return _Stamp(Decimal(f"{whole}.{digits}"), digits if might_count else "")


def _with_unit(stem: str) -> _Stamp | None:
    found = _WITH_UNIT.search(stem)
    return found and _Stamp(_decimal(found[1]) / _PER_SECOND[found[2].lower()])


def _seconds(stem: str) -> _Stamp | None:
    if not (found := _SECONDS.search(stem)):
        return None
    digits = re.split(r"\D", found[1])[-1]
    return _Stamp(_decimal(found[1]), digits if len(digits) > 2 else "")


def _decimal(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))
