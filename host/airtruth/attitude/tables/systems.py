"""The layouts that Motive, Vicon, Qualisys, TUM and EuRoC write."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from airtruth.files.sheet import Heading, Label, Sheet
from airtruth.files.table_cells import is_number, with_point
from airtruth.files.table_header import DELIMITERS, plain_name
from airtruth_models.errors import AirtruthError

from .derived import SEQUENCES
from .named_rotations import Rotations
from .options import MATRIX, QUATERNION, VECTOR

QUALISYS = "Qualisys"
# For each body: x, y, z, three angles, a residual and a matrix column by column.
_QUALISYS_CELLS, _QUALISYS_MATRIX_AT = 16, 7
_VICON_SECTION = r'^"?(?:Objects|Segments|Trajectories|Joints|Devices|Model Outputs)"?[,;\t]*$'
_TUM_COLUMNS = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")


@dataclass(frozen=True)
class System:
    name: str
    heading: Heading
    bodies: Sequence[Rotations]
    rate_hz: float | None = None
    ups: str = "z"  # the fixed axes that may point up, the usual one first
    until: str | None = None  # the line that ends the rows


def known_system(sheet: Sheet, headings: Sequence[Heading]) -> System | None:
    """EuRoC and TUM files with a header need no entry here: their names say all."""
    return _motive(sheet, headings) or _vicon(sheet, headings) or _qualisys(sheet, headings)


def tum(sheet: Sheet) -> System | None:
    """Eight numbers between spaces. With commas, the order could as well be EuRoC's."""
    heading = sheet.unnamed()
    if not heading or heading.delimiter not in " \t":
        return None
    _, cells = next(sheet.rows_after(heading.last_line, heading.delimiter))
    titles = [sheet.cells(line + 1, heading.delimiter) for line in range(heading.line)]
    # Eight words above them may be names, in an order of their own.
    if sum(map(bool, cells)) != len(_TUM_COLUMNS) or len(_TUM_COLUMNS) in map(len, titles):
        return None
    named = [Label(place, name) for place, name in enumerate(_TUM_COLUMNS)]
    heading = replace(heading, labels=(*named, *heading.labels[len(named) :]))
    return System("TUM", heading, [Rotations(QUATERNION, (named[7], *named[4:7]))])


def _motive(sheet: Sheet, headings: Sequence[Heading]) -> System | None:
    """Above Frame, Time, X, Y, Z stand rows of types, names and IDs, and Rotation or Position."""
    heading = next((h for h in headings if h.named("frame") and len(h.named("x")) > 0), None)
    if not heading:
        return None
    rows = [sheet.cells(line, heading.delimiter) for line in range(1, heading.line)]
    rows = [row + [""] * len(heading.labels) for row in rows if any(row)]
    at = next((i for i, row in enumerate(rows) if _has_motive_types(row)), len(rows))
    if at + 2 >= len(rows):
        return None
    types, names = rows[at], rows[at + 1]
    stated = (_setting(rows[:at], "rotation_type") or "").upper()
    turning = [label for label in heading.labels if label.group.lower() == "rotation"]
    turning = [one for one in turning if types[one.place].lower() == "rigid body"] or turning
    bodies = []
    for name, own in groupby(turning, lambda label: names[label.place]):
        axes = {label.name.upper(): label for label in own}
        if axes.keys() == set("WXYZ"):
            bodies.append(Rotations(QUATERNION, tuple(axes[axis] for axis in "WXYZ"), name))
        elif axes.keys() == set("XYZ") and stated in SEQUENCES:
            bodies.append(Rotations(stated, tuple(axes[axis] for axis in stated), name, "deg"))
    # Each body's columns are told apart by its name, in what `export` carries over.
    labels = tuple(
        replace(label, group=f"{names[label.place]} {label.group}") if label.place > 1 else label
        for label in heading.labels
    )
    bodies = [replace(b, labels=tuple(labels[label.place] for label in b.labels)) for b in bodies]
    rate_hz = _rate_hz(_setting(rows[:at], "export_frame_rate"))
    return System("Motive", replace(heading, labels=labels), bodies, rate_hz, "yz")


def _has_motive_types(row: Sequence[str]) -> bool:
    return any(cell.lower() in ("rigid body", "bone", "marker") for cell in row[2:])


def _vicon(sheet: Sheet, headings: Sequence[Heading]) -> System | None:
    """A section's name, its rate, the objects, then Frame, Sub Frame, RX, RY, RZ and the units."""
    framed = [h for h in headings if h.named("frame") and h.named("sub frame")]
    heading = next((h for h in framed if h.named("rx")), next(iter(framed), None))
    if not heading:
        return None
    bodies = []
    for group, own in groupby(heading.labels, lambda label: label.group):
        axes = {label.stem: label for label in own}
        if not axes.keys() >= {"rx", "ry", "rz"}:
            continue
        name = re.sub(r"^(Global|Local) Angle\s*(\(.*?\))?\s*", "", group, flags=re.IGNORECASE)
        if "rw" in axes:
            kind, order = QUATERNION, "wxyz"
        elif euler := re.search(r"euler\W*([xyz]{3})?", group.lower()):
            order = euler[1] or "xyz"
            kind = order.upper()
        else:  # Vicon's helical angles
            kind, order = VECTOR, "xyz"
        bodies.append(Rotations(kind, tuple(axes[f"r{axis}"] for axis in order), name))
    above = [sheet.cells(line, heading.delimiter) for line in range(heading.line - 1, 0, -1)]
    rates = (_rate_hz(row[0]) for row in above if row and not any(row[1:]))
    return System("Vicon", heading, bodies, next(filter(None, rates), None), until=_VICON_SECTION)


def _qualisys(sheet: Sheet, headings: Sequence[Heading]) -> System | None:
    """Lines of KEY and value, then perhaps names, which may cover the first body alone."""
    named = next((h for h in headings if _matrices(h.labels)), None)
    if not named and not any("BODY_NAMES" in line.upper() for line in sheet.head):
        return None
    heading = named or sheet.unnamed()
    if not heading:
        raise AirtruthError(f"{sheet.path}: has a header but no rows. Export it again.")
    delimiter = heading.delimiter if heading.delimiter in DELIMITERS[:-1] else "\t"
    rows = [sheet.cells(line + 1, delimiter) for line in range(heading.line)]
    names = next((row[1:] for row in rows if row and row[0].upper() == "BODY_NAMES"), [])
    names = list(filter(None, names))
    _, first = next(sheet.rows_after(heading.last_line, heading.delimiter), (0, []))
    width = max(len(first), len(heading.labels))
    labels = [*heading.labels, *(Label(place, "") for place in range(len(heading.labels), width))]
    matrices = _matrices(labels)
    if len(matrices) < len(names):
        filled = [place for place, cell in enumerate(first) if cell]
        before = len(filled) - _QUALISYS_CELLS * len(names)
        if before not in (0, 2):
            raise AirtruthError(
                f"{sheet.path}: its rows do not have {_QUALISYS_CELLS} numbers for each of its "
                f"{len(names)} bodies. Export 6D data again, with the column header."
            )
        starts = filled[before + _QUALISYS_MATRIX_AT :: _QUALISYS_CELLS]
        matrices = [range(start, start + 9) for start in starts]
        if before and not named:
            labels[:2] = Label(0, "Frame"), Label(1, "Time (s)")
    bodies = []
    for number, places in enumerate(matrices):
        name = names[number] if number < len(names) else str(number + 1)
        matrix = [Label(place, f"Rot[{i}]", name) for i, place in enumerate(places)]
        for label in matrix:
            labels[label.place] = label
        bodies.append(Rotations(MATRIX, (*matrix[::3], *matrix[1::3], *matrix[2::3]), name))
    rate_hz = _rate_hz(_setting(rows, "frequency"))
    return System(QUALISYS, replace(heading, labels=tuple(labels)), bodies, rate_hz)


def _matrices(labels: Sequence[Label]) -> list[Sequence[int]]:
    """The places of each body's Rot[0] to Rot[8]."""
    places = [
        [one.place for one in labels if one.name.lower().endswith(f"rot[{i}]")] for i in range(9)
    ]
    return list(zip(*places, strict=False))


def _setting(rows: Sequence[Sequence[str]], key: str) -> str | None:
    """The cell after the one that holds the key."""
    pairs = (pair for row in rows for pair in pairwise(row))
    return next((value for name, value in pairs if plain_name(name) == key), None)


def _rate_hz(cell: str | None) -> float | None:
    rate_hz = float(with_point(cell)) if cell and is_number(cell) else 0.0
    return rate_hz if 0 < rate_hz < 1e6 else None
