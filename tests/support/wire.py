"""The host against the real core in one process and on one false clock."""

import numpy as np

from airtruth_device.cameras import Settings
from airtruth_device.cameras.replay import ReplayCamera
from airtruth_device.core.samples import SampleReplay
from airtruth_device.simulation import project_leds
from airtruth_device.simulation.reference import reference_model
from airtruth_models.lidar.wire import SAMPLE_FORMAT

from .core import Core

MODEL = reference_model()
# A whole turn in yaw, over which the quaternion changes sign.
TRUTH = np.array([(np.cos(a), 0, 0, np.sin(a)) for a in np.arange(40) * np.pi / 40])
SPOTS = [project_leds(MODEL, q).tolist() for q in TRUTH]
RETURNS = [(k / 1e3, (0.1, 0.2, 1, float(k), 0.0, 0.0, 0.0, 0, 0, k, 0.5)) for k in range(3000)]


class Wire:
    """A host's port with a core at its other end. The host's clock is the core's."""

    name, fault, baud = "wire", "", 0

    def __init__(self):
        self.to_host = self.to_device = bytes
        self.core, self.elapsed_us, self.unix_s = None, 0, 1.8e9
        self.boot()

    def boot(self, rate_hz=55.0, camera=None, **line):
        earlier = self.core
        self.core = Core(
            camera or (lambda clock: ReplayCamera(SPOTS, clock, Settings(rate_hz=rate_hz))),
            earlier and earlier.storage,
            replays={"lidar": SampleReplay(lambda: RETURNS, SAMPLE_FORMAT, 1.0)},
            about={"cycle": len(SPOTS)},
            **line,
        )
        self.baud = self.core.port.baud
        if earlier:
            self.elapsed_us += earlier.clock.time_us
            self.core.device.boot = earlier.device.boot + 1

    def now_s(self):
        return (self.elapsed_us + self.core.clock.time_us) / 1e6

    def read(self, timeout_s):
        self.core.device.step()
        return self.to_host(self.core.port.arrived())

    def write(self, data):
        self.core.port.incoming += self.to_device(data)

    def close(self):
        pass
