import numpy as np
import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth_device.simulation import random_attitudes, spot_set
from airtruth_models.rotation import nudge
from support.micropython import run_micropython
from support.needs import ROOT

MODELS = ROOT / "shared_models"
MODULES = sorted(
    ".".join(path.relative_to(MODELS).with_suffix("").parts).removesuffix(".__init__")
    for path in MODELS.glob("airtruth_models/**/*.py")
)

SOLVE = """
from airtruth_models.attitude import solve
from airtruth_models.camera import Camera
from airtruth_models.rig import DetectorSettings, RigModel, TrackerSettings

rig = RigModel(
    Camera(**given["camera"]), given["pivot"], given["leds"], 32.0,
    DetectorSettings(), TrackerSettings(),
)
result = [solve(rig, q, matches) for q, matches in given["frames"]]
"""


@pytest.mark.parametrize("module", MODULES)
def test_every_model_imports(module):
    assert run_micropython(f"import {module}\nresult = sys.implementation.name") == "micropython"


def test_the_runner_shows_what_micropython_refuses():
    with pytest.raises(AssertionError, match="no module named 'dataclasses'"):
        run_micropython("import dataclasses")


def test_the_attitude_update_gives_cpythons_numbers():
    rng = np.random.default_rng(1)
    model = reference_rig().model()
    model = model.replace(camera=model.camera.replace(radial=(-0.1, 0.05, 0.02)))
    frames = []
    for q in random_attitudes(rng, 10).tolist():
        xy_px, leds = spot_set(model, q, rng, noise_px=0.1, hidden=3)
        matches = list(zip(leds.tolist(), xy_px.tolist(), strict=True))
        frames.append((nudge(q, (0.02, -0.01, 0.03)), matches))
    given = {
        "camera": vars(model.camera),
        "pivot": model.pivot_in_camera_m,
        "leds": model.leds_from_pivot_m,
        "frames": frames,
    }

    cpython = {"given": given}
    exec(SOLVE, cpython)
    for ours, theirs in zip(cpython["result"], run_micropython(SOLVE, given), strict=True):
        assert theirs[0] == pytest.approx(ours[0], rel=0, abs=1e-13)
        assert theirs[1] == pytest.approx(ours[1], rel=1e-8, abs=0)
        assert theirs[2] == pytest.approx(ours[2], rel=1e-8)
