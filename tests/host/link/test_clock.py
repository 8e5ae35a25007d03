import numpy as np
import pytest

from airtruth.link.clock import ClockSync


@pytest.mark.parametrize("drift_ppm", [-80, 0, 150])
@pytest.mark.parametrize("read_late_s", [0.0, 3.0])
def test_offset_and_drift_survive_queues_and_a_slow_reader(drift_ppm, read_late_s):
    rng, clock = np.random.default_rng(1), ClockSync()

    def device_ns(host_s):
        return round(1e9 * (777 + host_s * (1 + drift_ppm / 1e6)))

    for count, sent_s in enumerate(np.arange(5000, 5400, 0.5)):
        read_s = sent_s + 0.003 + rng.uniform(0, 0.004)
        late_s = rng.exponential(0.005) + (read_late_s if count > 4 else 0.0)
        clock.add(sent_s, device_ns(read_s), read_s + 0.003 + late_s)
        if count == 3:
            assert clock.drift_ppm is None
        if count % 50 == 3:
            assert abs(clock.host_s(device_ns(sent_s)) - sent_s) <= min(clock.uncertainty_s, 0.004)
    assert clock.drift_ppm == pytest.approx(drift_ppm, abs=1)
