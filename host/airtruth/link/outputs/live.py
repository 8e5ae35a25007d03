"""Where a device's readings go: a table, a UDP peer, or both.

outputs = LiveOutputs("attitude.csv", udp, rates, euler, rig, rig_path)
with Link(port) as link, outputs.open(link):
    for reading in link.readings():
        outputs.record(reading)
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import attitude_header, attitude_line
from airtruth.attitude.tables.derived import Derived, level_of, rate_cells, tell_level
from airtruth.attitude.tables.statuses import status_summary
from airtruth.files.console import tell
from airtruth.link import Link
from airtruth.link.readings import Reading
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import RIG, decode_rig, encode_rig

from .table import check_table, live_table
from .udp import UdpSender

_CAUSES = {
    "camera": "never reached the tracker",
    "queue": "dropped by the device while the link was full",
    "link": "lost or damaged on the link",
    "offline": "while the device restarted",
}


class LiveOutputs:
    """`table` is a path, "-" for standard output, or None for no table.

    With `level_rig`, attitudes are given in its level frame.
    """

    def __init__(
        self,
        table: str | None,
        udp: str | None,
        rates: bool,
        euler: str | None,
        level_rig: Rig | None,
        rig_path: str | None,
    ) -> None:
        self._derived = Derived(level_of(level_rig, rig_path) if level_rig else None, euler, rates)
        check_table(table, [rig_path] if rig_path else [])
        self._table, self._rig, self._rig_path = table, level_rig, rig_path
        self._sender = None if udp is None else UdpSender(udp, self._derived)
        self._append: Callable[[str], None] | None = None
        self._statuses: Counter[str] = Counter()
        self._rates = None
        if rates or euler:
            # Before the first frame, which would otherwise wait for SciPy to load.
            from airtruth.attitude.rates.causal import CausalRates

            self._rates = CausalRates() if rates else None

    @contextmanager
    def open(self, link: Link) -> Iterator[None]:
        with ExitStack() as stack:
            if self._sender:
                stack.enter_context(self._sender)
            if self._rig:
                _check_flashed(link, self._rig, self._rig_path)
            tell_level(self._derived.level)
            if self._table is not None:
                header = attitude_header(["unix_time_s", *self._derived.columns()])
                self._append = stack.enter_context(live_table(self._table, header))
            yield

    def record(self, reading: Reading) -> list[float] | None:
        """Returns the body rates and their sigmas, if they were asked for and there are any."""
        shown = self._derived.show(reading)
        rate = self._rates and self._rates.update(
            reading.time_s, reading.quaternion, reading.sigma_arcsec
        )
        values = [*rate.rad_s, *rate.sigma_rad_s] if rate else None
        if self._sender:
            self._sender.send(reading, shown, values)
        if self._append:
            extra = [f"{reading.unix_time_s:.6f}", *self._derived.cells(shown)]
            extra += rate_cells(values) if self._rates else []
            self._append(attitude_line(reading.frame, reading.time_s, shown, extra))
        self._statuses[reading.status] += 1
        return values

    def tell_summary(self, lost: Counter[str]) -> None:
        if self._statuses:
            tell(status_summary(self._statuses))
        for cause, count in lost.items():
            tell(f"  {count} {_CAUSES[cause]}")


def _check_flashed(link: Link, rig: Rig, rig_path: str | None) -> None:
    """Each calibration defines N a little differently, so a vertical belongs to one of them."""
    if (data := link.parameters(RIG)) is None:
        return  # asking for readings says so
    flashed, given = (
        (model.camera, model.pivot_in_camera_m, model.leds_from_pivot_m)
        for model in (decode_rig(data), decode_rig(encode_rig(rig.model())))
    )
    if flashed != given:
        raise AirtruthError(
            f"{rig_path}: is not the rig on the device, so its level frame may not apply. "
            "Flash it, or give the rig that was flashed."
        )
