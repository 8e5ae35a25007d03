"""Reads and writes rig files.

To add a table: give `Rig` a field with a default, name the table's keys in `_KEYS`, and add a line
to `load_rig` and to `rig_text`.
"""

import re
from dataclasses import fields, replace

from airtruth.files.output import output_path, text_output
from airtruth.files.text import PathLike, read_text
from airtruth.files.toml import MAX_CHARACTERS, Section, read_toml, table_text
from airtruth_models.camera import Camera, LensField
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import CENTROIDS, DetectorSettings, FixedLeds, TrackerSettings, Unmodelled

from .checks import check_rig, first_fault
from .description import BOARD_MODES, METHODS, Board, Calibration, Rig, Sigmas
from .level import LEVEL_METHODS, Level

VERSION = 1

# Each key is also the name of the attribute that holds its value.
_KEYS = {
    "camera": (
        "width_px",
        "height_px",
        "focal_px",
        "center_px",
        "radial",
        "tangential",
        "readout_s",
    ),
    "geometry": ("pivot_in_camera_m", "body_origin_from_pivot_m", "max_tilt_deg"),
    "detector": ("centroid", "threshold_counts", "saturation_counts", "masks_px", "sharp"),
    "tracker": ("max_residual_px", "max_step_deg", "correct_drift"),
    "fixed": ("leds_m", "seen_px"),
    "unmodelled": ("led_px", "attitude_arcsec", "pivot_m"),
    "boards": ("name", "origin_m", "rotation_wxyz", "leds_m"),
    "level": ("up", "sigma_arcsec", "method"),
    "calibration": (
        *("method", "boards", "frames", "spots"),
        *("residual_px2", "noise_px", "led_sigma_m", "held"),
    ),
}
# These are written only if they differ from this, so that older releases read a rig without them.
_OMITTED = {
    "tangential": (0.0, 0.0),
    "readout_s": 0.0,
    "sharp": False,
    "correct_drift": True,
    "seen_px": (),
}
_FIELD_KEYS = ("x_px", "y_px")
_LEVEL_TABLE = re.compile(r"^\[level\].*\n(?:\w+ *=.*\n?)*", re.MULTILINE)
_SIGMA_KEYS = tuple(field.name for field in fields(Sigmas))


def load_rig(path: PathLike) -> Rig:
    """Reads and checks a rig file. An AirtruthError names the place of a fault and its remedy."""
    root = read_toml(path, VERSION, _KEYS)
    camera = _camera(root.section("camera", (*_KEYS["camera"], "field")))
    geometry = root.section("geometry", _KEYS["geometry"])
    boards = root.sections("boards", _KEYS["boards"])
    rig = Rig(
        camera=camera,
        pivot_in_camera_m=geometry.vector("pivot_in_camera_m", 3),
        body_origin_from_pivot_m=geometry.vector("body_origin_from_pivot_m", 3),
        max_tilt_deg=geometry.number("max_tilt_deg"),
        boards=tuple(_board(board, number) for number, board in enumerate(boards, 1)),
        detector=_detector(root.section("detector", _KEYS["detector"], optional=True)),
        tracker=_tracker(root.section("tracker", _KEYS["tracker"], optional=True)),
        calibration=_calibration(root) if "calibration" in root else None,
        level=_level(root.section("level", _KEYS["level"])) if "level" in root else None,
        unmodelled=_unmodelled(root.section("unmodelled", _KEYS["unmodelled"], optional=True)),
        fixed=_fixed(root.section("fixed", _KEYS["fixed"])) if "fixed" in root else FixedLeds(),
    )
    if fault := first_fault(rig):
        raise root.error(*fault)
    return rig


def rig_text(rig: Rig) -> str:
    """The file that `load_rig` reads back as an equal rig."""
    tables = [f"version = {VERSION}\n", _text("[camera]", rig.camera), _text("[geometry]", rig)]
    if rig.detector != DetectorSettings():
        tables.append(_text("[detector]", rig.detector))
    if rig.tracker != TrackerSettings():
        tables.append(_text("[tracker]", rig.tracker))
    tables += [_text("[[boards]]", board) for board in rig.boards]
    if rig.fixed.leds_m:
        tables.append(_text("[fixed]", rig.fixed))
    if rig.unmodelled != Unmodelled():
        tables.append(_text("[unmodelled]", rig.unmodelled))
    if rig.level:
        tables.append(_text("[level]", rig.level))
    if rig.calibration:
        tables.append(_text("[calibration]", rig.calibration))
        tables.append(_text("[calibration.sigma]", rig.calibration.sigma, _SIGMA_KEYS))
    if field := rig.camera.field:
        starts = range(0, field.rows * field.columns, field.columns)
        grids = {k: [getattr(field, k)[i : i + field.columns] for i in starts] for k in _FIELD_KEYS}
        tables.append(table_text("[camera.field]", grids))
    return "\n".join(tables)


def save_rig(rig: Rig, path: PathLike) -> None:
    """Writes atomically, and only a rig that would load again."""
    check_rig(rig)
    with text_output(path) as stream:
        stream.write(rig_text(rig))


def store_level(path: PathLike, level: Level, output: PathLike) -> None:
    """Sets a rig's level, and keeps the rest of its text, comments included, where it can."""
    rig = replace(load_rig(path), level=level)
    check_rig(rig)
    text = _LEVEL_TABLE.sub("", read_text(path, MAX_CHARACTERS)).rstrip()
    with output_path(output) as draft:
        draft.write_text(f"{text}\n\n{_text('[level]', level)}", "utf-8")
        try:
            kept = load_rig(draft) == rig
        except AirtruthError:  # such as a level written as an inline table
            kept = False
        if not kept:
            draft.write_text(rig_text(rig), "utf-8")


def _text(header: str, holder: object, keys: tuple[str, ...] = ()) -> str:
    values = {key: getattr(holder, key) for key in keys or _KEYS[header.strip("[]")]}
    for key in values.keys() & _OMITTED:
        if table_text("", {key: values[key]}) == table_text("", {key: _OMITTED[key]}):
            del values[key]
    return table_text(header, values)


def _camera(table: Section) -> Camera:
    return Camera(
        table.integer("width_px"),
        table.integer("height_px"),
        table.vector("focal_px", 2),
        table.vector("center_px", 2),
        table.vector("radial", 3, (0.0, 0.0, 0.0)),
        table.vector("tangential", 2, (0.0, 0.0)),
        table.number("readout_s", 0.0),
        _field(table.section("field", _FIELD_KEYS)) if "field" in table else None,
    )


def _field(table: Section) -> LensField:
    x_px, y_px = (table.vectors(key, None) for key in _FIELD_KEYS)
    if len(x_px) != len(y_px) or len({len(row) for row in x_px + y_px}) != 1:
        raise table.error((), "x_px and y_px are not two grids of one size. Calibrate again.")
    flat_x, flat_y = (tuple(knot for row in grid for knot in row) for grid in (x_px, y_px))
    return LensField(len(x_px[0]), len(x_px), flat_x, flat_y)


def _fixed(table: Section) -> FixedLeds:
    return FixedLeds(table.vectors("leds_m", 3), table.vectors("seen_px", None, ()))


def _unmodelled(table: Section) -> Unmodelled:
    default = Unmodelled()
    return Unmodelled(
        table.number("led_px", default.led_px),
        table.vector("attitude_arcsec", 3, default.attitude_arcsec),
        table.vector("pivot_m", 3, default.pivot_m),
    )


def _board(table: Section, number: int) -> Board:
    return Board(
        table.text("name", f"board {number}"),
        table.vector("origin_m", 3),
        table.vector("rotation_wxyz", 4, (1.0, 0.0, 0.0, 0.0)),
        table.vectors("leds_m", 3),
    )


def _detector(table: Section) -> DetectorSettings:
    default = DetectorSettings()
    masks = table.vectors("masks_px", 4, default.masks_px)
    for index, mask in enumerate(masks):
        if not all(side.is_integer() for side in mask):
            raise table.error(("masks_px", index), "has a fraction. Give whole pixels.")
    return DetectorSettings(
        table.choice("centroid", CENTROIDS, default.centroid),
        table.integer("threshold_counts", default.threshold_counts),
        table.integer("saturation_counts", default.saturation_counts),
        tuple((int(left), int(top), int(right), int(bottom)) for left, top, right, bottom in masks),
        table.flag("sharp", default.sharp),
    )


def _tracker(table: Section) -> TrackerSettings:
    default = TrackerSettings()
    return TrackerSettings(
        table.number("max_residual_px", default.max_residual_px),
        table.number("max_step_deg", default.max_step_deg),
        table.flag("correct_drift", default.correct_drift),
    )


def _level(table: Section) -> Level:
    return Level(
        table.vector("up", 3), table.number("sigma_arcsec"), table.choice("method", LEVEL_METHODS)
    )


def _calibration(root: Section) -> Calibration:
    table = root.section("calibration", (*_KEYS["calibration"], "sigma"))
    sigma = table.section("sigma", _SIGMA_KEYS)
    return Calibration(
        table.choice("method", METHODS),
        table.choice("boards", BOARD_MODES),
        table.integer("frames", low=0),
        table.integer("spots", low=0),
        table.number("residual_px2", low=0),
        table.number("noise_px", low=0),
        table.number("led_sigma_m", low=0, high=1),
        table.text("held"),
        Sigmas(
            sigma.vector("focal_px", 2),
            sigma.vector("center_px", 2),
            sigma.vector("radial", 3),
            sigma.vector("pivot_in_camera_m", 3),
            sigma.vector("body_origin_from_pivot_m", 3),
            sigma.vectors("origin_m", 3),
            sigma.vectors("rotation_rad", 3),
            sigma.vectors("leds_m", 3),
            sigma.vector("tangential", 2, (0.0, 0.0)),
            sigma.number("readout_s", 0.0),
        ),
    )
