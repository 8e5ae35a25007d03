"""`airtruth montecarlo`: the accuracy of a rig, over many ways of building it."""

from contextlib import closing
from pathlib import Path
from typing import Any

import click

from airtruth.attitude.montecarlo.study import Study
from airtruth.attitude.rig.description import METHODS
from airtruth.cli.options import Between, output_option, span
from airtruth.cores import local_cores
from airtruth_models.errors import AirtruthError

JOURNAL, TABLE, REPORT = "journal.txt", "runs.csv", "report.html"
MAX_RUNS = 1_000_000
_FRAMES = click.IntRange(20, 20_000)


@click.command(context_settings={"show_default": True})
@click.argument("rig_path", metavar="RIG")
@output_option("DIR", f"For {TABLE} and {REPORT}.", default="montecarlo")
@click.option("--runs", type=click.IntRange(1, MAX_RUNS), default=200, help="Rigs to simulate.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=Study.seed, help="Of all runs.")
@click.option(
    "--noise-px",
    metavar="X|LOW:HIGH",
    callback=span(5),
    default="{:g}:{:g}".format(*Study.noise_px),
    help="A spot's error on each axis, 1 sigma.",
)
@click.option(
    "--led-error-mm",
    metavar="X|LOW:HIGH",
    callback=span(10),
    default="{:g}:{:g}".format(*Study.led_error_mm),
    help="An LED's placement error on each axis, 1 sigma.",
)
@click.option(
    "--rig-error",
    type=Between(0, 10),
    default=Study.rig_error,
    help="How far the built rig is from RIG, in units of the paper's Table 3.",
)
@click.option(
    "--calibration-frames", type=_FRAMES, default=Study.calibration_frames, help="In each run."
)
@click.option("--test-frames", type=_FRAMES, default=Study.test_frames, help="In each run.")
@click.option(
    "--method", type=click.Choice([*METHODS, "both"]), default="both", help="Of calibration."
)
@click.option(
    "--opencv/--no-opencv",
    default=None,
    help="Compare with IPPE, P3P and SQPnP. [default: if OpenCV is installed]",
)
@click.option(
    "--effects/--no-effects",
    default=None,
    help="Also simulate each rig with the errors of a real lens, shutter, LEDs and boards. "
    "[default: with the refined method, or as the study was started]",
)
@click.option(
    "--residual-px2",
    type=Between(1e-9, 1e12),
    help="Mark the residual of a real calibration, and summarise the runs near it.",
)
@click.option("--workers", type=click.IntRange(1, 1024), help="Local processes. [default: cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
def montecarlo(
    rig_path: str,
    output: str,
    runs: int,
    method: str,
    opencv: bool | None,
    effects: bool | None,
    residual_px2: float | None,
    workers: int | None,
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Simulate building, calibrating and using a rig many times.

    The results depend on the seed, and not on the workers. Give the same command again to resume
    a study that was stopped, or with more --runs to extend it.
    """
    from airtruth.attitude.montecarlo import peers
    from airtruth.attitude.montecarlo.journal import has_effects, open_journal
    from airtruth.attitude.montecarlo.results import Results
    from airtruth.attitude.montecarlo.study_report import report_html, report_text
    from airtruth.attitude.montecarlo.workers import run_locally, run_on_cluster
    from airtruth.attitude.rig.file import load_rig
    from airtruth.files.console import progress, tell
    from airtruth.files.output import binary_output, text_output

    if scheduler is not None and (workers or not scheduler.strip()):
        raise click.UsageError("give --scheduler an address, and leave out --workers.")
    if opencv is None:
        opencv = peers.opencv() is not None
        if not opencv:
            tell("To compare with IPPE, P3P and SQPnP, install opencv-python-headless.")
    elif opencv and scheduler is None and peers.opencv() is None:
        raise AirtruthError("--opencv needs OpenCV: pip install opencv-python-headless.")
    methods = Study.method if method == "both" else (method,)
    if effects is None:
        effects = has_effects(Path(output, JOURNAL))
    effects = "refined" in methods if effects is None else effects
    study = Study(load_rig(rig_path), method=methods, opencv=opencv, effects=effects, **settings)
    folder = _study_folder(output, rig_path)

    with open_journal(folder / JOURNAL, study, runs) as journal:
        todo = journal.unfinished()
        if len(todo) < runs:
            tell(f"Resuming: {runs - len(todo)} of {runs} runs are already done.")
        if scheduler and todo:
            finished = run_on_cluster(study, todo, scheduler)
        else:
            finished = run_locally(study, todo, workers or local_cores())
        with closing(finished):
            for run, values in progress(finished, len(todo), "run"):
                journal.add(run, values)

    results = Results(study, journal.values)
    if not any(results.answered(name).any() for name in methods):
        raise AirtruthError(
            f"{rig_path}: no run could be calibrated. Check the view with `airtruth design`, or "
            "start a new study with a lower --rig-error or more --calibration-frames."
        )
    with text_output(folder / TABLE) as table:
        table.writelines(results.csv_lines())
    with binary_output(folder / REPORT) as page:
        page.write(report_html(results, Path(rig_path).name, residual_px2))
    click.echo(report_text(results, residual_px2))
    tell(f"Wrote {folder / TABLE} and {folder / REPORT}.")


def _study_folder(output: str, rig_path: str) -> Path:
    from airtruth.files.output import check_output

    folder = Path(output)
    if output == "-" or (folder.exists() and not folder.is_dir()):
        raise AirtruthError(f"{output}: is not a folder. Give -o a folder for the study's files.")
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / TABLE, folder / REPORT):
        check_output(path, [rig_path])
        if path.exists() and not (folder / JOURNAL).exists():
            raise AirtruthError(f"{path}: exists, and would be lost. Give -o another folder.")
    return folder
