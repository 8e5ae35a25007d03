"""Runs the demo, and fills its folder."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from PIL import Image

from airtruth.attitude.calibration.report import report_html
from airtruth.attitude.rig.file import rig_text
from airtruth.attitude.tables.attitude import attitude_header, attitude_line
from airtruth.files.output import binary_output, check_output, text_output
from airtruth.reporting.plots import png_bytes
from airtruth_models.errors import AirtruthError

from . import samples
from .experiment import rough_rig, simulate_and_calibrate, simulate_and_track, true_rig
from .summary import calibration_summary, plot, summary

ROUGH, RIG, REPORT = "rough.toml", "rig.toml", "calibration.html"
TABLE, PLOT, FRAME = "attitude.csv", "attitude.png", "frame.png"
FILES = (ROUGH, RIG, REPORT, TABLE, PLOT, FRAME)
SAMPLES = "samples"
RIG_HEADING = "# The simulated rig of `airtruth demo`, which replaces this file when it runs.\n"


def run_demo(folder: Path) -> Iterator[str]:
    """Yields a paragraph for the user as each stage ends."""
    _prepare(folder, RIG, RIG_HEADING, FILES)
    _prepare(folder / SAMPLES, samples.BODY, samples.BODY_HEADING, samples.NAMES)
    rough, true = rough_rig(), true_rig()
    result = simulate_and_calibrate(rough, true)
    yield calibration_summary(result, true) + "\n"

    run = simulate_and_track(result.rig, true)
    rows = map(attitude_line, range(len(run.fixes)), run.time_s.tolist(), run.fixes)
    texts: dict[str, Iterable[str]] = {
        RIG: [RIG_HEADING, rig_text(result.rig)],
        ROUGH: [RIG_HEADING, rig_text(rough)],
        TABLE: [attitude_header(), *rows],
        **{f"{SAMPLES}/{name}": lines for name, lines in samples.sample_files().items()},
    }
    for name, lines in texts.items():
        with text_output(folder / name) as text:
            text.writelines(lines)
    with binary_output(folder / REPORT) as binary:
        binary.write(report_html(result, "Calibration of a simulated rig"))
    with binary_output(folder / PLOT) as binary:
        binary.write(png_bytes(plot(run)))
    with binary_output(folder / FRAME) as binary:
        Image.fromarray(run.last_frame).save(binary, "png", compress_level=1)
    yield summary(result.rig, run) + "\n"


def _prepare(folder: Path, marked: str, heading: str, names: tuple[str, ...]) -> None:
    """Makes the folder. A lab's own rig and results have the same names, and must survive."""
    mark = folder / marked
    from_a_demo = mark.is_file() and mark.read_text("utf-8", "replace").startswith(heading)
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        check_output(folder / name)
        if (folder / name).exists() and not from_a_demo:
            raise AirtruthError(
                f"{folder / name}: is not from an earlier demo, and would be lost. "
                "Choose another folder with -o."
            )
