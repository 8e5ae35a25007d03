"""One run of the page, on a recording or on a device, until Ctrl-C."""

import os
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

from airtruth.attitude.calibration.live import for_camera
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.spots import no_spots_line, spot_lines, spots_header
from airtruth.attitude.tables.statuses import DARK, OK
from airtruth.files.console import tell
from airtruth.files.output import check_outputs
from airtruth.link import Link
from airtruth.link.link import DEFAULT_WAIT_S
from airtruth.link.outputs.live import LiveOutputs
from airtruth.link.outputs.table import live_table
from airtruth.link.spots import SpotsFrame
from airtruth_models.errors import AirtruthError

from .calibration_panel import CalibrationPanel
from .camera_panel import CameraPanel
from .controls import Controls
from .device import DeviceSource, device_scene
from .feed import Feed
from .player import Player
from .recording_panel import RecordingPanel
from .replay import FramesReplay, Replay, TableReplay
from .server import serving
from .shared_link import SharedLink
from .survey import Survey

# Python's default lets a busy thread keep the recording waiting for 5 ms at every system call.
_SWITCH_INTERVAL_S = 0.0005


@dataclass(frozen=True)
class Page:
    http_port: int | None
    open_browser: bool

    @contextmanager
    def offered(self, feed: Feed, controls: Controls) -> Iterator[None]:
        with serving(feed, self.http_port, controls) as url:
            tell(f"The page is at {url}")
            if self.open_browser:
                threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
            interval_s = sys.getswitchinterval()
            sys.setswitchinterval(_SWITCH_INTERVAL_S)
            try:
                yield
            finally:
                sys.setswitchinterval(interval_s)


def show_recording(
    page: Page, rig_path: str | None, path: str, rate_hz: float | None, speed: float, loop: bool
) -> None:
    replay = _replay(rig_path, path, rate_hz)
    with Survey(replay.scene.rig) as survey:
        feed = Feed(replay.scene, survey, speed)
        player = Player(replay, feed, loop)
        controls = Controls({"replay": player}, player.picture if replay.has_images else None)
        with page.offered(feed, controls), suppress(KeyboardInterrupt):
            player.run()


def _replay(rig_path: str | None, path: str, rate_hz: float | None) -> Replay:
    if rig_path is None:
        return TableReplay(path, rate_hz)
    rig = load_rig(rig_path)
    try:
        return FramesReplay(rig, rig_path, path, rate_hz)
    except AirtruthError:
        if os.path.isfile(path):
            with suppress(AirtruthError):  # an attitude table needs no rig, but may be given one
                return TableReplay(path, rate_hz)
        raise


def show_device(
    page: Page,
    rig_path: str | None,
    *,
    port: str,
    baud: int | None,
    timeout_s: float,
    output: str | None,
    spots_path: str | None,
    udp: str | None,
    rates: bool,
    euler: str | None,
    level: bool,
    frames: int | None,
    every: int | None,
) -> None:
    """The arguments are the options of `airtruth view`."""
    tables = tuple(path for path in (output, spots_path) if path is not None)
    check_outputs(tables, [rig_path] if rig_path else [])
    rig = None if rig_path is None else load_rig(rig_path)
    outputs = LiveOutputs(output, udp, rates, euler, rig if level else None, rig_path)
    scene = device_scene(port, rig, (spots_path,) if spots_path else (), level)
    with ExitStack() as stack:
        feed = Feed(scene, stack.enter_context(Survey(rig)))
        source, spots_frames = DeviceSource(feed), 0
        link = stack.enter_context(Link(port, baud, timeout_s, source.notify))
        stack.enter_context(outputs.open(link))
        header = spots_header(["time_s", "device_frame"])
        append_spots = stack.enter_context(live_table(spots_path, header))
        pairs = source.frames(link, every, DEFAULT_WAIT_S if frames else None)

        shared = SharedLink(link)
        link.on_idle = shared.serve
        camera = CameraPanel(shared, feed, source.status, source.notice, udp is not None)
        recording = RecordingPanel(shared, outputs, [p for p in (rig_path, spots_path) if p])
        target = _CalibratedDevice(link, shared, source, feed, outputs)
        calibration = CalibrationPanel(target, feed, rig_path)
        has_images = source.status.get("camera", {}).get("width_px") != 0  # or it replays spots
        controls = Controls(
            {"camera": camera, "recording": recording, "calibration": calibration},
            camera.picture if has_images else None,
            calibration.report,
        )
        stack.enter_context(page.offered(feed, controls))

        stack.callback(outputs.tell_summary, source.lost)
        # Ctrl-C is how a recording of open length ends.
        with suppress(*[] if frames else [KeyboardInterrupt]):
            for reading, spots in islice(pairs, frames):
                outputs.record(reading)
                if spots and spots_path is not None:
                    append_spots(_spots_rows(spots_frames, spots))
                    spots_frames += 1
                source.show(reading, spots)
                shared.serve()


@dataclass
class _CalibratedDevice:
    """What the calibration panel does to the device, each step in the link's own thread."""

    link: Link
    shared: SharedLink
    source: DeviceSource
    feed: Feed
    outputs: LiveOutputs

    def begin_waving(self, rough: Rig, survey: Survey) -> Rig:
        rough = for_camera(rough, self.shared.status().get("camera"), self.feed.scene.source)

        def begin() -> None:
            self.link.expect_layout(rough.model())
            self.source.ask_spots(rough.detector)
            self.feed.survey.close()
            self.feed.survey = survey

        self.shared.call(begin)
        return rough

    def end_waving(self) -> None:
        with suppress(AirtruthError):  # the views are worth solving without the device
            self.shared.call(lambda: self.source.ask_spots(None))

    def flash(self, rig: Rig, name: str) -> None:
        def flash() -> None:
            # Each calibration defines the fixed axes a little differently.
            if self.outputs.table_path is not None:
                raise AirtruthError(
                    "stop the recording first, since a new rig shifts the attitudes."
                )
            if self.feed.scene.level:
                raise AirtruthError(
                    "--level belongs to the rig in use. Stop this, then `airtruth flash` it."
                )
            self.link.flash_rig(rig.model(), name)
            self.source.learn_scene(self.link, self.link.connection.status())

        self.shared.call(flash)


def _spots_rows(index: int, frame: SpotsFrame) -> str:
    """Numbered afresh, since a gap in a spots table means a dark frame."""
    extra = (f"{frame.time_s:.6f}", str(frame.frame))
    if len(frame.spots):
        return spot_lines(index, frame.spots, extra)
    return no_spots_line(index, DARK if frame.status == OK else frame.status, extra)
