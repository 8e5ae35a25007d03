import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from airtruth.files.frame_names import timeline

TIMES_S = np.delete(np.arange(120) / 55 + np.random.default_rng(0).uniform(0, 1e-4, 120), [7, 8])
START = datetime(2026, 12, 31, 23, 59, 59)


def shuffled(stems):
    names = [f"{stem}.png" for stem in stems]
    return names, timeline("frames", random.Random(1).sample(names, len(names)))


@pytest.mark.parametrize(
    "name",
    [
        lambda t: str(1700000000 + t),
        lambda t: f"cam0_{1700000000 + t:.6f}".replace(".", ","),
        lambda t: f"frame-{round(t * 55)}-{1700000000 + t:.3f}_left",
        lambda t: f"{1700000000 + t:.6f}".replace(".", "_"),
        lambda t: str(1403636579_000000000 + round(t * 1e9)),
        lambda t: f"img{1700000000_000 + round(t * 1e3)}",
        lambda t: str(t),
        lambda t: f"t{t:.3f}",
        lambda t: f"shot_{round(t * 1e6)}us",
        lambda t: (START + timedelta(seconds=t)).strftime("%Y-%m-%dT%H-%M-%S.%f"),
        lambda t: (START + timedelta(seconds=t)).strftime("IMG_%Y%m%d_%H%M%S_%f")[:-3],
        lambda t: (START + timedelta(seconds=t)).strftime("%Y%m%d%H%M%S%f"),
    ],
)
def test_names_that_are_times_give_the_order_and_the_times(name):
    names, found = shuffled(map(name, TIMES_S.tolist()))
    assert found.names == names
    assert np.allclose(np.diff(found.times_s), np.diff(TIMES_S), rtol=0, atol=1.01e-3)


@pytest.mark.parametrize(
    "pattern",
    ["{}", "frame_{:04d}", "take2.{:04d}", "take_2.{:04d}", "20261221_101530_{:03d}", "c1-{}-x8"],
)
def test_gaps_in_a_counter_are_gaps_in_time(pattern, capsys):
    numbers = [n for n in range(60) if n % 4 != 3]
    names, found = shuffled(pattern.format(n + 5) for n in numbers)
    assert (found.names, found.times_s, found.numbers) == (names, None, numbers)
    assert "skip 14 frames" in capsys.readouterr().err


@pytest.mark.parametrize(
    "stems", [["2", "3", "4"], ["a", "b", "c"], ["a1", "a2", "b1", "b2"], ["x"]]
)
def test_ordinary_names_are_evenly_spaced_without_a_word(stems, capsys):
    names, found = shuffled(stems)
    assert (found.names, list(found.numbers)) == (names, list(range(len(stems))))
    assert not capsys.readouterr().err


def test_a_clock_of_unknown_unit_is_asked_about(capsys):
    assert shuffled(["18", "36", "55", "91", "109"])[1].numbers == [0, 1, 2, 4, 5]
    assert "unit" in capsys.readouterr().err


def test_a_stray_image_does_not_spoil_the_order(capsys):
    names, found = shuffled(["1700000000.25", "1700000000.3", "1700000000.35", "background"])
    assert found.names == names[:3]
    assert "background.png" in capsys.readouterr().err
