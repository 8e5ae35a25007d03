import math
import struct

import pytest

from airtruth_device.cameras import Settings
from airtruth_device.cameras.sim import SimCamera
from airtruth_device.core.exposure import NAME
from airtruth_models.protocol import messages
from support.core import Core, MemoryStorage

# Exposure 20 us and gain 3 dB, set over a device that was started with --exposure-us 11.
STORED = bytes.fromhex("4154455801001b000000") + b"[[11.0, null], [20.0, 3.0]]\x61\xea\x9f\xb2"


def started(storage=None, **options):
    core = Core(lambda clock: SimCamera(clock, Settings(rate_hz=2.0, **options)), storage)
    core.device.step()
    return core


def expose(core, exposure_us=math.nan, gain_db=math.nan, keep=True):
    payload = struct.pack(messages.EXPOSE_LAYOUT, exposure_us, gain_db, keep)
    return core.ask(messages.EXPOSE, payload)[0]


def in_force(core):
    return [core.status()["camera"][key] for key in ("exposure_us", "gain_db")]


def test_what_was_given_last_outlasts_a_restart():
    core = started(exposure_us=11.0)
    assert expose(core, 20) == expose(core, gain_db=3) == messages.DONE
    assert expose(core, -1) == expose(core, math.inf) == messages.REFUSED
    assert in_force(core) == [20, 3] and core.storage.files[NAME] == STORED
    assert in_force(started(core.storage, exposure_us=11.0)) == [20, 3]
    for exposure_us in (15.0, 11.0):
        assert in_force(started(core.storage, exposure_us=exposure_us)) == [exposure_us, 3]


def test_a_trial_is_not_stored_and_lapses_when_its_host_has_gone():
    core = started()
    expose(core, 500, keep=False)
    assert in_force(core) == [500, 0] and not core.storage.files
    core.clock.sleep_us(10_100_000)
    core.run(0.05)
    assert in_force(core) == [11, 0]


@pytest.mark.parametrize("data", [b"", STORED[:-1], STORED.replace(b"20", b"90")])
def test_a_damaged_file_costs_only_a_warning(data):
    core = started(MemoryStorage({NAME: data}), exposure_us=11.0)
    assert in_force(core) == [11, 0] and "set it again" in core.status()["warnings"]["exposure"]
    expose(core, 12)
    assert core.status()["warnings"] == {}
