import numpy as np
import pytest

from support import pendulum


@pytest.fixture(scope="session")
def path():
    return pendulum.swing()


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def body(tmp_path):
    file = tmp_path / "body.toml"
    file.write_text(pendulum.BODY + pendulum.SLIDER)
    return file


@pytest.fixture
def record(tmp_path, rng):
    """Writes what the tracker would log of a motion."""

    def write(path, name="log.csv", **options):
        return pendulum.write_log(tmp_path / name, *pendulum.observe(path, rng, **options))

    return write
