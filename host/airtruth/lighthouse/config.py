"""The system configuration file of cflib and the Crazyflie client."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from airtruth.arrays import Floats
from airtruth.files.output import text_output
from airtruth.files.table import Column, read_table
from airtruth.files.text import PathLike, read_text
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.system import (
    FACTORY_TERMS,
    MAX_STATIONS,
    PERFECT,
    SENSORS_M,
    Station,
    System,
)

FILE_TYPE = "lighthouse_system_configuration"
MAX_CHARACTERS = 200_000
MAX_ORIGIN_M = 1e4
# Rotations typed to three decimals pass.
_ROTATION_TOLERANCE = 3e-3
_KEYS = ("type", "version", "systemType", "geos", "calibs")
_SENSORS_KEY = "sensor_positions"  # cflib's name for them in its files of samples
_MAX_SENSOR_M = 0.5
_MIN_BREADTH_M = 0.002  # the sensors' RMS distance from a line; Bitcraze's have 7.5 mm

Factory = tuple[tuple[float, ...], ...]
Identity = tuple[int, Factory]  # a station's uid and factory calibration
Sensors = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Pose:
    origin_m: Floats
    rotation: Floats  # station to world


@dataclass(frozen=True)
class Config:
    """A Lighthouse system. The mappings are by station id, and `path` names it in messages."""

    path: PathLike
    generation: int
    poses: Mapping[int, Pose]
    factory: Mapping[int, Factory]
    uids: Mapping[int, int]
    sensors_m: Sensors = SENSORS_M

    def with_identities(self, identities: Mapping[int, Identity]) -> "Config":
        return replace(
            self,
            factory={**self.factory, **{n: factory for n, (_, factory) in identities.items()}},
            uids={**self.uids, **{n: uid for n, (uid, _) in identities.items()}},
        )

    def need_poses(self) -> None:
        if not self.poses:
            raise AirtruthError(
                f"{self.path}: has no station poses (geos). Find them with airtruth lighthouse "
                "calibrate."
            )

    def system(self) -> System:
        """The stations that have a pose."""
        stations = {
            number: Station(
                tuple(pose.origin_m.tolist()),
                tuple(map(tuple, pose.rotation.tolist())),
                self.factory.get(number, PERFECT),
            )
            for number, pose in self.poses.items()
        }
        return System(self.generation, stations, self.sensors_m)


def config_of(system: System, name: str) -> Config:
    stations = system.stations.items()
    poses = {n: Pose(np.array(s.origin_m), np.array(s.rotation)) for n, s in stations}
    factory = {n: tuple(s.factory) for n, s in stations}
    return Config(name, system.generation, poses, factory, {}, tuple(system.sensors_m))


def given_config(config: Config | PathLike, sensors: PathLike | ArrayLike | None) -> Config:
    """`sensors` is four rows of x, y, z in metres, or a CSV file of them, or None to keep them."""
    if not isinstance(config, Config):
        config = load_config(config)
    if sensors is None:
        return config
    if not isinstance(sensors, str | os.PathLike):
        rows = np.asarray(sensors, object).tolist()
        return replace(config, sensors_m=_sensors(_Node("sensors", "positions", rows)))
    rows = []
    for chunk in read_table(sensors, [Column(f"{axis}_m") for axis in "xyz"]):
        rows += np.column_stack([chunk.columns[f"{axis}_m"] for axis in "xyz"])[:5].tolist()
    if len(rows) != len(SENSORS_M):
        raise AirtruthError(f"{sensors}: must have four rows, for sensors 0 to 3 in order.")
    return replace(config, sensors_m=_sensors(_Node(sensors, "sensor", rows)))


def load_config(path: PathLike, with_poses: bool = True) -> Config:
    """Reads the YAML file that cflib, the Crazyflie client and `calibrate` save.

    with_poses: if false, whatever stands under `geos` is ignored.
    """
    top = _Node(path, "", _parse(path))
    if not isinstance(top.value, dict) or top.get("type").value != FILE_TYPE:
        raise AirtruthError(
            f"{path}: lacks the line 'type: {FILE_TYPE}'. Give the file that the Crazyflie "
            "client's Lighthouse tab saves."
        )
    if top.get("version").value not in ("1", 1):
        raise top.get("version").fault("must be '1', the only version known.")
    _refuse_misspelt_keys(top)
    generation = top.get("systemType", 2)
    if generation.value not in (1, 2, "1", "2"):
        raise generation.fault("must be 1 or 2, the generation of the stations.")
    calibs = top.get("calibs").by_station()
    geos = top.get("geos").by_station() if with_poses else {}
    return Config(
        path,
        int(generation.value),
        {number: _pose(node) for number, node in geos.items()},
        {number: _factory(node) for number, node in calibs.items()},
        {number: int(node.get("uid", 0).number(2**32)) for number, node in calibs.items()},
        SENSORS_M if top.get(_SENSORS_KEY).value is None else _sensors(top.get(_SENSORS_KEY)),
    )


def save_config(config: Config, path: PathLike, comment: str = "") -> None:
    """Writes a file that cflib and the Crazyflie client read too, headed by `comment`."""
    with text_output(path) as stream:
        stream.write(config_text(config, comment))


def config_text(config: Config, comment: str = "") -> str:
    """cflib ignores the comment, as it would any key of ours."""
    geos = {
        number: {"origin": pose.origin_m.tolist(), "rotation": pose.rotation.tolist()}
        for number, pose in config.poses.items()
    }
    calibs = {
        number: {
            "uid": config.uids.get(number, 0),
            "sweeps": [dict(zip(FACTORY_TERMS, terms, strict=True)) for terms in sweeps],
        }
        for number, sweeps in config.factory.items()
    }
    content = dict(zip(_KEYS, (FILE_TYPE, "1", config.generation, geos, calibs), strict=True))
    if config.sensors_m != SENSORS_M:
        content[_SENSORS_KEY] = [list(sensor) for sensor in config.sensors_m]
    # Escaped, since a file's name may hold anything and cflib opens the file in the local encoding.
    lines = [f"# {ascii(line)[1:-1]}".rstrip() + "\n" for line in comment.splitlines()]
    return "".join(lines) + yaml.safe_dump(content, default_flow_style=None, width=100)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            name = key.value if isinstance(key, yaml.ScalarNode) else "<<"
            if name in seen or name == "<<":
                problem = f"{name} appears twice" if name in seen else "merged keys are not read"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(name)
        return super().construct_mapping(node, deep)


def _parse(path: PathLike) -> Any:
    text = read_text(path, MAX_CHARACTERS).rstrip("\x1a").replace("\N{NO-BREAK SPACE}", " ")
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise AirtruthError(
            f"{path}{line}: is not valid YAML: {error.problem}. Correct it."
        ) from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise AirtruthError(
            f"{path}: is not valid YAML. Check that it is the right file."
        ) from None


@dataclass(frozen=True)
class _Node:
    """A value that knows its place in the file."""

    path: PathLike
    place: str
    value: Any

    def fault(self, problem: str) -> AirtruthError:
        return AirtruthError(f"{self.path}: {self.place} {problem}")

    def get(self, key: str, default: Any = None) -> "_Node":
        if not isinstance(self.value, dict):
            raise self.fault(f"must be a mapping that holds {key}.")
        return _Node(self.path, f"{self.place}.{key}".lstrip("."), self.value.get(key, default))

    def items(self, count: int) -> list["_Node"]:
        if not isinstance(self.value, list) or len(self.value) != count:
            raise self.fault(f"must be a list of {count}.")
        return [_Node(self.path, f"{self.place}[{i}]", item) for i, item in enumerate(self.value)]

    def number(self, limit: float) -> float:
        try:
            # YAML 1.1 takes 1e-5 for text.
            number = math.nan if isinstance(self.value, bool) else float(self.value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not abs(number) < limit:
            raise self.fault(f"must be a number between -{limit:g} and {limit:g}.")
        return number

    def by_station(self) -> dict[int, "_Node"]:
        if self.value and not isinstance(self.value, dict):
            raise self.fault("must map station ids to their entries.")
        stations = {}
        for key, value in (self.value or {}).items():
            node = _Node(self.path, f"{self.place}.{str(key)[:20]}", value)
            if str(key) not in map(str, range(MAX_STATIONS)):
                raise node.fault(f"is no station id. Ids run from 0 to {MAX_STATIONS - 1}.")
            stations[int(key)] = node
        return dict(sorted(stations.items()))


def _refuse_misspelt_keys(top: _Node) -> None:
    """A missed systemType or calibs would silently take its default."""
    for key in top.value:
        for known in (*_KEYS, _SENSORS_KEY):
            if key != known and str(key).replace("_", "").lower() == known.replace("_", "").lower():
                raise AirtruthError(f"{top.path}: the key {key} must be spelt {known}.")


def _pose(node: _Node) -> Pose:
    origin_m = np.array([item.number(MAX_ORIGIN_M) for item in node.get("origin").items(3)])
    rows = node.get("rotation")
    rotation = np.array([[item.number(2) for item in row.items(3)] for row in rows.items(3)])
    left, lengths, right = np.linalg.svd(rotation)
    if np.abs(lengths - 1).max() > _ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
        raise rows.fault("is not a rotation. Correct it, or run airtruth lighthouse calibrate.")
    return Pose(origin_m, left @ right)


def _sensors(node: _Node) -> Sensors:
    sensors_m = np.array([[x.number(math.inf) for x in row.items(3)] for row in node.items(4)])
    if np.abs(sensors_m).max() > _MAX_SENSOR_M:
        raise node.fault(f"reaches beyond {_MAX_SENSOR_M} m. Give the positions in metres.")
    across_m = sensors_m[:, :2] - sensors_m[:, :2].mean(axis=0)
    if np.linalg.svd(across_m, compute_uv=False)[1] / 2 < _MIN_BREADTH_M:
        raise node.fault("must spread over x and y, not along a line. z is the deck's normal.")
    return tuple(map(tuple, sensors_m.tolist()))


def _factory(node: _Node) -> Factory:
    limits = {"phase": 0.5, "tilt": 0.5, "gibmag": 0.5}
    return tuple(
        tuple(sweep.get(term).number(limits.get(term, 100)) for term in FACTORY_TERMS)
        for sweep in node.get("sweeps").items(2)
    )
