"""Chooses which effects to fit, and how far to trust each, by cross-validation."""

from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array

from .bending import bending_rows, lean_shapes
from .coverage import coverage
from .field import SMOOTHNESS
from .joint import DRIFT_STRETCHES, Estimate, Joint, Layout
from .validation import Folds

# The sizes that are tried: of the field, of the pivot's drift in one stretch, and of bending.
FIELD_PX = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
DRIFT_M, BENDING_M = (1e-6, 1e-5, 1e-4), (1e-6, 1e-5, 1e-4)
# Until enough yaw takes several LEDs over each part of the image, a field can mimic any LED's own
# error. It is then held to what lenses usually have.
CROSSING_SECTORS, USUAL_FIELD_PX = 8, 0.1
# Each size beyond that must gain this share.
LARGE_FIELD_GAIN = 0.05
JUMP_M, READOUT_S = 0.01, 0.1
# An effect must take this share off the chi squared of frames left out, and this much in all.
# Errors that no model has feign a little shutter or drift, so those need more than the field.
FIELD_GAIN, SHUTTER_GAIN, DRIFT_GAIN, LEAST_GAIN = 0.005, 0.05, 0.1, 20.0
# The share of its gain by which each kind of drift must beat moving boards.
DRIFT_LEAD, JUMP_LEAD = 0.2, 0.01


class Choice(NamedTuple):
    shutter: bool = False
    field: tuple[int, int] | None = None  # places in FIELD_PX and SMOOTHNESS
    drift_m: float = 0.0
    jump: bool = False

    def prior(self, layout: Layout, rig_sigmas: Array) -> Array:
        """A sigma for each shared unknown; 0 leaves it out."""
        sigmas = np.zeros(layout.count)
        sigmas[layout.rig] = rig_sigmas
        sigmas[layout.readout] = READOUT_S * self.shutter
        if self.field:
            size, smoothness = self.field
            sigmas[layout.field] = layout.waves.prior_px(FIELD_PX[size], SMOOTHNESS[smoothness])
        sigmas[layout.drift] = np.repeat([self.drift_m] * DRIFT_STRETCHES + [JUMP_M * self.jump], 3)
        return sigmas


def choose(
    joint: Joint, state: Estimate, folds: Folds, rig_sigmas: Array, choice: Choice
) -> Choice:
    """Reviews an earlier choice, one effect at a time. `folds` has every shared unknown."""
    layout, usual = joint.layout, FIELD_PX.index(USUAL_FIELD_PX)

    def cost(option: Choice) -> float:
        return float(folds.left_out_costs(option.prior(layout, rig_sigmas)).sum())

    def priced(option: Choice) -> float:
        # Residuals cannot show the harm that a loose field does to attitudes, so ties go to less.
        size = option.field[0] if option.field else 0
        return cost(option) * (1 + FIELD_GAIN * size + LARGE_FIELD_GAIN * max(size - usual, 0))

    def better(without: Choice, options: list[Choice], share: float) -> Choice:
        best = min(options, key=cost)
        return best if cost(without) - cost(best) > share * cost(without) + LEAST_GAIN else without

    if joint.rates_rad_s.any():
        without = choice._replace(shutter=False)
        # A readout time that was given is refined as soon as that helps at all.
        share = 0.0 if layout.parameters.start.camera.readout_s else SHUTTER_GAIN
        choice = better(without, [choice._replace(shutter=True)], share)
    else:
        choice = choice._replace(shutter=False)

    without, best = choice._replace(field=None), None
    crossed = coverage(state.attitudes).yaw_sectors >= CROSSING_SECTORS
    # A large field would also take up the error of a first linearisation, and then keep it.
    sizes = len(FIELD_PX) if crossed and choice.field else usual + 1
    options = [choice._replace(field=choice.field or (3, 2))]
    while best != (best := min(options, key=priced)):
        size, smoothness = best.field or (0, 0)
        near = [(size + i, smoothness + j) for i, j in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))]
        options = [
            best._replace(field=(i, j))
            for i, j in near
            if 0 <= i < sizes and 0 <= j < len(SMOOTHNESS)
        ]
    choice = better(without, [best], FIELD_GAIN)

    steady = choice._replace(drift_m=0.0, jump=False)
    choice = better(steady, [steady._replace(drift_m=size_m) for size_m in DRIFT_M], DRIFT_GAIN)
    if cost(jumping := steady._replace(jump=True)) < cost(choice):
        options = [jumping._replace(drift_m=size_m) for size_m in DRIFT_M]
        choice = better(steady, [better(jumping, options, DRIFT_GAIN)], DRIFT_GAIN)
    else:
        choice = better(choice, [choice._replace(jump=True)], DRIFT_GAIN)
    if choice == steady:
        return choice
    # In a short recording time and attitude go together, and a board that slips looks like a camera
    # that jumps. Only a win over those explanations is drift.
    shapes = lean_shapes(state.attitudes)
    if choice.jump:
        shapes = np.column_stack([shapes, joint.drift_shapes[:, -1]])
    lead = (JUMP_LEAD if choice.jump else DRIFT_LEAD) * (cost(steady) - cost(choice))
    rival = _board_cost(joint, state, steady.prior(layout, rig_sigmas), shapes)
    return choice if cost(choice) + lead < rival else steady


def _board_cost(joint: Joint, state: Estimate, prior: Array, shapes: Array) -> float:
    parameters = joint.layout.parameters
    geometry = parameters.geometry(state.x[joint.layout.rig])
    rows = bending_rows(geometry, state.attitudes, parameters.board_of_led, shapes)
    columns = (prior > 0) | (state.x != 0)
    folds = Folds(joint, state, columns, rows)
    priors = (np.append(prior[columns], np.full(rows.shape[2], size_m)) for size_m in BENDING_M)
    return min(float(folds.left_out_costs(sigmas).sum()) for sigmas in priors)
