"""A stand-in for picamera2 0.3.38 and libcamera, after their source. A test exposes each frame."""

import os
import re
import threading
import time
from types import SimpleNamespace

import numpy as np

BLACK_LEVEL = 3840
ROW_US = 550 / 37.125  # of an IMX296
# Name, mosaic, shortest exposure, and (size, bits, fps) of each mode.
IMX296 = ("imx296", "R", 29, [((1456, 1088), 10, 60.38)])
IMX296_COLOUR = ("imx296", "SBGGR", 29, IMX296[3])
IMX219 = ("imx219", "SBGGR", 75, [((1640, 1232), 10, 41.85)])
OV9281 = (
    "ov9281",
    "R",
    9,
    [((640, 400), 8, 309.8), ((1280, 800), 8, 143.7), ((1280, 800), 10, 114.9)],
)


class Request:
    def __init__(self, camera, buffer, metadata):
        self.camera, self.buffer, self._metadata = camera, buffer, metadata
        self.references, self.mapped = 1, False
        camera.out += 1

    def acquire(self):
        assert self.references > 0
        self.references += 1

    def release(self):
        self.references -= 1
        if self.references < 0:
            raise RuntimeError("released once too often")
        if self.references == 0:
            assert not self.mapped
            self.buffer[:] = 0xEE  # the sensor writes here again
            self.camera.out -= 1

    def get_metadata(self):
        assert self.references > 0
        return dict(self._metadata)


class MappedArray:
    def __init__(self, request, stream, reshape=True, write=True):
        assert stream == "raw"
        self._request, self._reshape, self._write = request, reshape, write

    def __enter__(self):
        request = self._request
        request.mapped = True
        stride = request.camera.camera_configuration()["raw"]["stride"]
        self.array = request.buffer.reshape((-1, stride) if self._reshape else -1)
        self.array.flags.writeable = self._write
        return self

    def __exit__(self, *_):
        del self.array
        self._request.mapped = False


class Camera:
    def __init__(self, library):
        self._library = library
        self._order, shortest_us, self._modes = library.sensor[1:]
        self.camera_controls = {
            "ExposureTime": (shortest_us, 66666, 20000),
            "AnalogueGain": (1.0, 251.2, 1.0),
            "FrameDurationLimits": (33333, 120000, 33333),
            "AeEnable": (False, True, True),
            "NoiseReductionMode": (0, 4, 0),
            "Sharpness": (0.0, 16.0, 1.0),
        } | ({} if self._order == "R" else {"AwbEnable": (False, True, None)})
        self.sensor_modes = [
            {"unpacked": f"{self._order}{bits}", "bit_depth": bits, "size": size, "fps": fps}
            for size, bits, fps in self._modes
        ]
        self.post_callback = None
        self.started = self.closed = False
        self.out = 0
        self.unstuck = threading.Event()
        self.unstuck.set()

    def create_video_configuration(
        self, main, raw, sensor, buffer_count=6, queue=True, display="main", encode="main"
    ):
        controls = {"NoiseReductionMode": 1, "FrameDurationLimits": (33333, 33333)}
        return {"raw": raw, "sensor": sensor, "buffer_count": buffer_count, "controls": controls}

    def configure(self, config):
        sensor = config["sensor"]
        size, self.bits, fps = next(
            mode for mode in self._modes if mode[:2] == (sensor["output_size"], sensor["bit_depth"])
        )
        name = config["raw"]["format"]
        if self._library.pi == 5:
            name = "MONO_PISP_COMP1" if name.endswith("_CSI2P") else f"{self._order}16"
        name = self._library.forced_format or name
        self._stored_bits = 8 if "PISP" in name else int(re.search(r"\d+", name)[0])
        row_bytes = size[0] * (1 if self._stored_bits == 8 else 2)
        raw = {"format": name, "size": size, "stride": (row_bytes // 64 + 1) * 64}
        self._config = config | {"raw": raw}
        self.controls = dict(config["controls"])
        self.camera_controls["FrameDurationLimits"] = (round(1e6 / fps), 15_000_000, 33333)

    def camera_configuration(self):
        return self._config

    def set_controls(self, controls):
        for name in controls.keys() - self.camera_controls.keys():
            raise RuntimeError(f"Control {name} is not advertised by libcamera")
        self.controls |= controls

    def start(self):
        self.started = True
        if not self._library.silent:
            self.expose()

    def expose(self, counts=0, end_ns=None):
        """`counts` are the sensor's, above its pedestal. Returns the buffer."""
        assert self.started and self.out < self._config["buffer_count"]
        raw = self._config["raw"]
        (width, height), stride = raw["size"], raw["stride"]
        buffer = np.full(height * stride, 0xFF, np.uint8)
        rows = buffer.reshape(height, stride).view(np.uint8 if self._stored_bits == 8 else "<u2")
        levels = np.minimum(np.add(counts, BLACK_LEVEL >> (16 - self.bits)), 2**self.bits - 1)
        shift = self._stored_bits - self.bits if self._library.top_aligned else 0
        rows[:, :width] = levels << shift
        # A Pi 5's front end brings each colour's black level down to the lowest, in 16 bits.
        rows[::2, :width:2] -= self._library.black_excess
        exposed_rows = int((self.controls["ExposureTime"] - 14.26) / ROW_US)  # rounded down
        metadata = {
            "SensorTimestamp": end_ns or time.monotonic_ns(),
            "ExposureTime": int(14.26 + ROW_US * max(exposed_rows, 1)),
            "AnalogueGain": self.controls["AnalogueGain"],
            "FrameDuration": self.controls["FrameDurationLimits"][0] - 4,
            "SensorBlackLevels": (BLACK_LEVEL,) * 4,
        }
        request = Request(self, buffer, metadata)
        self.post_callback(request)
        request.release()
        return buffer

    def stop(self):
        self.unstuck.wait()
        self.started = False

    def close(self):
        self.stop()
        self.closed = True


class BusyCamera:
    """Its pipe is made first, and a camera that never opened does not close it."""

    def __init__(self):
        notifyme_r, self.notifyme_w = os.pipe()
        self.notifymeread = os.fdopen(notifyme_r, "rb")
        raise RuntimeError("Camera __init__ sequence did not complete.")

    def close(self):
        pass


def stand_in(sensor=IMX296, pi=4, **faults):
    """What goes into sys.modules. `.cameras` lists every Picamera2 that was made."""
    library = SimpleNamespace(sensor=sensor, pi=pi, cameras=[], MappedArray=MappedArray)
    vars(library).update(forced_format=None, silent=False, busy=False, top_aligned=True)
    vars(library).update({"black_excess": 0} | faults)

    def picamera2(camera_num=0):
        if library.busy or not all(camera.closed for camera in library.cameras):
            BusyCamera()
        library.cameras.append(Camera(library))
        return library.cameras[-1]

    picamera2.global_camera_info = lambda: [{"Model": sensor[0], "Num": 0}]
    library.Picamera2 = picamera2
    return library
