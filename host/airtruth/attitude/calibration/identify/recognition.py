"""Tries harder and harder to recognise the layout in a recording, and says why if it cannot."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.calibration.errors import PoorDataError
from airtruth.attitude.calibration.layout_checks import ambiguous, boards_in_place
from airtruth.attitude.calibration.parameters import FOCAL, PIVOT, Parameters
from airtruth.attitude.calibration.projection import as_complex, pixels
from airtruth.attitude.calibration.verdict import MIN_FRAMES, WAVE
from airtruth.attitude.rig.description import Rig, vector
from airtruth_models.rig import MIN_LEDS

from .bootstrap import Bootstrap, px_per_m
from .labels import MAX_SPOTS, Labels, choose_seeds, label, seed

# Scores of an attempt: enough to look no further, to name a fault of the layout, and to go on.
GOOD_SHARE, CONVINCING_SHARE, LEAST_SHARE = 0.75, 0.55, 0.075
# Attempts are compared on about this many frames, since a wrong rig makes the tracker slow.
SAMPLE_FRAMES = 60


def recognise(parameters: Parameters, frames: Sequence[Array]) -> tuple[Array, Labels]:
    """Parameters good enough to track with, and the labels that they give."""
    score, x, noise_px = _best_attempt(parameters, frames)
    if score < GOOD_SHARE:
        mirror = Parameters(_mirrored(parameters.start))
        mirrored, mirror_x, _ = _best_attempt(mirror, frames, 1)
        if mirrored > max(1.25 * score, CONVINCING_SHARE) and boards_in_place(mirror, mirror_x):
            raise PoorDataError(
                "mirrored layout: the spots match the mirror image of the rig's LEDs. Seen from "
                "the camera, y is a quarter turn anticlockwise from x. Change the sign of every x "
                "in origin_m and leds_m, or switch off the camera's image flip."
            )
    if score < LEAST_SHARE:
        raise unrecognised(parameters, frames, None)
    labels = label(parameters.rig(x), frames, noise_px)
    if len(labels.frames) < MIN_FRAMES / 2:
        # A part of another layout, or a badly bent one, may fit too, and in several ways.
        convincing = score > CONVINCING_SHARE and boards_in_place(parameters, x)
        raise unrecognised(parameters, frames, labels if convincing else None)
    return x, labels


def unrecognised(
    parameters: Parameters, frames: Sequence[Array], labels: Labels | None
) -> PoorDataError:
    if labels and labels.tally["ambiguous"] > len(frames) / 2:
        return ambiguous(" at several attitudes")
    if labels and len(labels.frames) > len(frames) / 3:
        return PoorDataError(
            f"too few frames could be used ({labels.describe()}), and a calibration needs at "
            f"least {MIN_FRAMES}. {WAVE}"
        )
    return PoorDataError(
        f"wrong layout or camera: the rig's {len(parameters.leds)} LEDs match too few of the "
        f"frames, which typically have {np.median([len(frame) for frame in frames]):.0f} spots. "
        "Check leds_m and each board's origin_m and rotation_wxyz, then focal_px and "
        "pivot_in_camera_m, and that nothing is loose. `airtruth detect --overlay` shows the spots."
    )


def _best_attempt(
    parameters: Parameters, frames: Sequence[Array], most: int | None = None
) -> tuple[float, Array, float]:
    """How well a sample is explained, from 0 to 1; the parameters; and the noise."""
    frames = [frame for frame in frames if MIN_LEDS <= len(frame) <= MAX_SPOTS]
    sample = frames[:: 1 + len(frames) // SAMPLE_FRAMES]
    best = (0.0, np.zeros(parameters.count), 0.0)
    for found in islice(_attempts(parameters, frames), most):
        if found is None or not found.is_plausible(parameters):
            continue
        tally = label(parameters.rig(found.state.x), sample, found.noise_px).tally
        score = (tally["ok"] + tally["ambiguous"]) / len(sample)
        # Half a layout, or a loose fit, can satisfy the tracker and still be wrong.
        score *= min(found.share / 0.75, 1.0) * min(0.5 / found.noise_px, 1.0) ** 0.5
        if score > best[0]:
            best = (score, found.state.x, found.noise_px)
        if score >= GOOD_SHARE:
            break
    return best


def _attempts(parameters: Parameters, frames: Sequence[Array]) -> Iterator[Bootstrap | None]:
    yield seed(parameters, frames)
    yield seed(parameters, frames, 1)
    # Something may have moved, and a rig that fits one end of the recording will show what.
    yield seed(parameters, frames[: len(frames) // 3])
    # The lens or the pivot may be far off: slide the layout to the spots, and scale it to them.
    nominal = parameters.nominal
    patterns = [as_complex(frames[i]) for i in choose_seeds(frames, len(parameters.leds), 1)]
    on_axis_px = pixels(nominal._replace(leds_m=nominal.leds_m * [0, 0, 1]), np.eye(3)[None]).mean()
    size_px = 0.97 * pixels(nominal, np.eye(3)[None]).std()
    scale = float(np.median([pattern.std() for pattern in patterns]) / size_px)
    middle_px = np.mean([pattern.mean() for pattern in patterns])
    centre_px = complex(*nominal.camera.center_px)
    for gain in (1.0, scale):
        if 0.1 < gain < 10:
            slide_px = (middle_px - centre_px) / gain - (on_axis_px - centre_px)
            x = np.zeros(parameters.count)
            x[FOCAL] = (gain - 1) * np.array(nominal.camera.focal_px)
            x[PIVOT][:2] = np.array([slide_px.real, slide_px.imag]) / px_per_m(nominal)
            yield seed(parameters, frames, 0, x)


def _mirrored(rig: Rig) -> Rig:
    flip = np.array([-1.0, 1.0, 1.0])
    boards = tuple(
        replace(
            board,
            origin_m=vector(board.origin_m * flip),
            rotation_wxyz=vector(board.rotation_wxyz * np.array([1, 1, -1, -1])),
            leds_m=tuple(map(vector, board.leds_m * flip)),
        )
        for board in rig.boards
    )
    body_origin_m = vector(rig.body_origin_from_pivot_m * flip)
    return replace(rig, boards=boards, body_origin_from_pivot_m=body_origin_m)
