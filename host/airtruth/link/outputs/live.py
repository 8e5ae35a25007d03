"""Where a device's readings go: a table, a UDP peer, or both.

outputs = LiveOutputs("attitude.csv", udp, rates, euler, rig, rig_path)
with Link(port) as link, outputs.open(link):
    for reading in link.readings():
        outputs.record(reading)
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import (
    QUALITY_COLUMNS,
    attitude_header,
    attitude_line,
    quality_cells,
)
from airtruth.attitude.tables.derived import Derived, euler_angles, level_of, rate_cells, tell_level
from airtruth.attitude.tables.statuses import status_summary
from airtruth.files.console import tell, warn
from airtruth.link import Link
from airtruth.link.rates import LiveRates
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

    With `level_rig`, attitudes are given in its level frame. A table that cannot be written ends
    with a warning and a `table_fault` if the readings are still needed: by a UDP peer, or because
    the table was started later. The first table's fault is then raised when `open` ends.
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
        self._table_stack = ExitStack()
        self._is_first_table = False
        self.table_path: str | None = None
        self.table_fault = ""
        self._statuses: Counter[str] = Counter()
        self._rates = LiveRates() if rates else None
        if euler:
            euler_angles((1, 0, 0, 0), euler)  # or the first frame would wait for SciPy to load

    @contextmanager
    def open(self, link: Link) -> Iterator[None]:
        with ExitStack() as stack:
            if self._sender:
                stack.enter_context(self._sender)
            if self._rig:
                _check_flashed(link, self._rig, self._rig_path)
            tell_level(self._derived.level)
            stack.callback(self.stop_table)
            if self._table is not None:
                self.start_table(self._table)
                self._is_first_table = True
            yield
        if self.table_fault and self._is_first_table:
            raise AirtruthError(self.table_fault)

    def start_table(self, path: str) -> None:
        """Ends any table, and records to this one from the next reading on."""
        check_table(path, [self._rig_path] if self._rig_path else [])
        self.stop_table()
        header = attitude_header(["unix_time_s", *self._derived.columns(), *QUALITY_COLUMNS])
        self._append = self._table_stack.enter_context(live_table(path, header))
        self.table_path, self.table_fault, self._is_first_table = path, "", False

    def stop_table(self) -> None:
        self._append = self.table_path = None
        self._table_stack.close()

    def record(self, reading: Reading) -> list[float] | None:
        """Returns the body rates and their sigmas, if they were asked for and there are any."""
        shown = self._derived.show(reading)
        rated = self._rates.added_to(reading) if self._rates else reading
        values = [*(rated.rate_rad_s or ()), *(rated.rate_sigma_rad_s or ())] or None
        if self._sender:
            self._sender.send(reading, shown, values)
        if self._append:
            extra = [f"{reading.unix_time_s:.6f}", *self._derived.cells(shown)]
            extra += rate_cells(values) if self._rates else []
            extra += quality_cells(shown)
            try:
                self._append(attitude_line(reading.frame, reading.time_s, shown, extra))
            except AirtruthError as error:
                if self._is_first_table and not self._sender:
                    raise
                self.stop_table()
                self.table_fault = str(error)
                with suppress(OSError):  # standard error may be on the same disk
                    warn(f"{error} The recording has ended, and all else goes on.")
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
