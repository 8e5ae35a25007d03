"""What a page can order, and the panels that carry the orders out."""

import json
import os
import sys
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any, Protocol

from airtruth.link.snapshots import Region
from airtruth_models.errors import AirtruthError

from .picture import parse_wish

Order = Mapping[str, Any]


class Panel(Protocol):
    """Any thread may call these. An action returns a sentence for the user, or nothing."""

    def actions(self) -> Mapping[str, Callable[[Order], str | None]]: ...
    def described(self) -> dict[str, Any]: ...


class Controls:
    """The action "start" of the panel "recording" is ordered as "recording/start"."""

    def __init__(
        self,
        panels: Mapping[str, Panel] | None = None,
        picture: Callable[[int, Region], bytes] | None = None,
        report: Callable[[], bytes] | None = None,
    ) -> None:
        self._panels, self._picture, self._report = panels or {}, picture, report

    def described(self) -> dict[str, Any]:
        panels = {name: panel.described() for name, panel in self._panels.items()}
        return panels | {"has_pictures": self._picture is not None}

    def do(self, name: str, body: bytes) -> str:
        panel, _, action = name.partition("/")
        actions = self._panels[panel].actions() if panel in self._panels else {}
        if action not in actions:
            raise AirtruthError("this page has no such control. Reload it.")
        try:
            order = json.loads(body or b"{}")
        except (ValueError, RecursionError):
            order = None
        if not isinstance(order, dict):
            raise AirtruthError("an order is a JSON object.")
        try:
            return actions[action](order) or ""
        except OSError as error:
            raise AirtruthError(f"{error.filename or name}: {error.strerror}.") from error

    def picture(self, query: str) -> bytes:
        if self._picture is None:
            raise AirtruthError("this source has no images.")
        return self._picture(*parse_wish(query))

    def report(self) -> bytes:
        if self._report is None:
            raise AirtruthError("there is no report here.")
        return self._report()


def number(order: Order, name: str) -> float | None:
    if (value := order.get(name)) is None:
        return None
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise AirtruthError(f"{name} must be a number.")
    return float(value)


def unused(path: Path, *also: str) -> Path:
    """The path, or the first of name-2, name-3 and so on that is free, also with those suffixes."""
    stems = (path.stem + (f"-{n}" if n > 1 else "") for n in count(1))
    suffixes = (path.suffix, *also)
    free = next(
        s for s in stems if not any(os.path.lexists(path.parent / (s + x)) for x in suffixes)
    )
    return path.with_name(free + path.suffix)
