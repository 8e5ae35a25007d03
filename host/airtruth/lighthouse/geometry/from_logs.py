"""`airtruth.lighthouse.calibrate`."""

import os
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from airtruth.files.console import progress, warn
from airtruth.files.text import PathLike
from airtruth.lighthouse.config import Config, Identity, given_config, load_config
from airtruth.lighthouse.sources.frames import sensor_advice
from airtruth.lighthouse.sources.log import Log, read_log
from airtruth.lighthouse.sources.recording import interpret
from airtruth_models.errors import AirtruthError

from .calibration import Calibration, Distance, solve_geometry

MAX_LOGS = 500
MAX_DISTANCE_M = 100.0


def calibrate(
    logs: PathLike | Iterable[PathLike],
    config: Config | PathLike | None = None,
    *,
    station_distance: tuple[int, int, float] | None = None,
    rest_distance: tuple[PathLike, PathLike, float] | None = None,
    keep_frame: bool = False,
    ignore_stations: Collection[int] = (),
    sensors: PathLike | ArrayLike | None = None,
) -> Calibration:
    """The stations' poses, from logs and one measured distance.

        found = airtruth.lighthouse.calibrate(["log00"], "old.yaml", station_distance=(0, 1, 4.15))
        airtruth.lighthouse.save_config(found.config, "new.yaml")

    The result has `config`; `sigma_m`, which the geometry adds to a position; and `stations`, each
    with its `sigma_m` and `sigma_rad`.

    logs: one or more, of any kind that `track` takes. In one, the deck should move widely.
    config: gives the generation and the factory calibrations. A deck's bytes hold both themselves.
    station_distance: two stations' ids, and the metres between their rotors.
    rest_distance: or else two resting logs, and the metres between the deck's centres in them.
    keep_frame: keep the world frame of the configuration's old poses.
    ignore_stations: the ids of stations to leave out.
    sensors: four rows of x, y, z in metres, or a CSV file of them, in place of the configuration's.
    """
    paths = [logs] if isinstance(logs, str | os.PathLike) else list(logs)
    paths += rest_distance[:2] if rest_distance else ()
    by_place: dict[str, PathLike] = {}
    for path in paths:
        by_place.setdefault(os.path.realpath(path), path)
    if not 0 < len(by_place) <= MAX_LOGS:
        raise AirtruthError(f"Give from 1 to {MAX_LOGS} logs.")
    distance = _distance(station_distance, rest_distance, list(by_place))
    if keep_frame and config is None:
        raise AirtruthError("--keep-frame needs the old poses. Give them with --config.")
    if isinstance(config, str | os.PathLike):
        config = load_config(config, with_poses=keep_frame)
    read = [
        read_log(path).without(ignore_stations)
        for path in progress(by_place.values(), len(by_place), "log")
    ]
    config = given_config(_with_what_the_stations_sent(config, read), sensors)
    offered = sum(np.isfinite(log.frames.raw_rad).sum(axis=(0, 1)) for log in read)
    for advice in sensor_advice(np.ravel(offered).tolist()):
        warn(advice)
    return solve_geometry([interpret(log, config) for log in read], distance, keep_frame)


def _distance(
    between_stations: tuple[int, int, float] | None,
    between_rests: tuple[PathLike, PathLike, float] | None,
    places: list[str],
) -> Distance:
    if between_stations and not between_rests:
        distance = Distance(True, (between_stations[0], between_stations[1]), between_stations[2])
    elif between_rests and not between_stations:
        first, second = (places.index(os.path.realpath(path)) for path in between_rests[:2])
        distance = Distance(False, (first, second), between_rests[2])
    else:
        raise AirtruthError("Give one measured distance: station_distance or rest_distance.")
    if distance.ends[0] == distance.ends[1] or not 0 < distance.metres < MAX_DISTANCE_M:
        raise AirtruthError(
            f"Give a distance in metres, below {MAX_DISTANCE_M:g}, between two different "
            f"{'stations' if distance.between_stations else 'logs'}."
        )
    return distance


def _with_what_the_stations_sent(config: Config | None, logs: Sequence[Log]) -> Config:
    sent: dict[int, Identity] = {}
    for log in logs:
        for station, identity in (log.identities or {}).items():
            if sent.setdefault(station, identity)[0] != identity[0]:
                raise AirtruthError(
                    f"{log.path}: station {station} is not the one of the earlier logs: its uid "
                    "differs. Use only logs made since the stations or their channels changed."
                )
    if config is None:
        deck = next((log for log in logs if log.identities is not None), None)
        if deck is None or deck.generation is None:
            raise AirtruthError(
                f"{logs[0].path}: does not hold the stations' factory calibration, as a deck's "
                "bytes do. Give the system configuration with --config."
            )
        config = Config(deck.path, deck.generation, {}, {}, {})
        if silent := sorted({n for log in logs for n in log.frames.stations()} - set(sent)):
            raise AirtruthError(
                f"No log holds the whole factory calibration of station {silent[0]}. Add one in "
                "which the deck rests in its plain view for 20 s, or give --config or "
                "--ignore-station."
            )
    for station, (uid, _) in sent.items():
        if config.uids.get(station) not in (None, 0, uid):
            warn(f"{config.path}: station {station} has been replaced. Its new calibs are used.")
    return config.with_identities(sent)
