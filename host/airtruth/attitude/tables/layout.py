"""Decides which columns of a table hold the time and the motion, and in what form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from airtruth.files.sheet import Heading, Label, Sheet
from airtruth.files.table_cells import is_value
from airtruth.files.table_header import Column, ColumnError, plain_name
from airtruth.files.table_time import is_frame_number, time_label
from airtruth_models.errors import AirtruthError

from .derived import SEQUENCES
from .named_rotations import Rotations, incomplete, named_rotations
from .options import GYRO, MATRIX, QUATERNION, VECTOR, TableOptions, column_names
from .systems import QUALISYS, System, known_system, tum

OUR_COLUMNS = ("time_s", "qw", "qx", "qy", "qz")

_KINDS = {4: QUATERNION, 9: MATRIX}
_KIND_WORDS = {
    QUATERNION: "a quaternion's w, x, y and z",
    VECTOR: "a rotation vector",
    MATRIX: "a matrix, row by row",
    GYRO: "a gyro's rates",
}
_HINT = (
    "Or name another system's columns with --columns TIME,W,X,Y,Z; there, X#1 is the first of "
    "several called X, and a number counts columns from 1."
)


@dataclass(frozen=True)
class Layout:
    system: System
    time: Label | None  # without one, the rows are counted
    rotations: Rotations

    @property
    def is_ours(self) -> bool:
        labels = (self.time, *self.rotations.labels)
        return tuple(label and plain_name(label.name) for label in labels) == OUR_COLUMNS

    def describe(self) -> str:
        kind, owner = self.rotations.kind, self.system.name and self.rotations.owner
        return (
            f"{', '.join(label.name for label in self.rotations.labels)}"
            f"{f' of {owner!r}' if owner else ''} as "
            f"{_KIND_WORDS.get(kind, f'Euler angles about the moving axes {kind}')}"
        )


def layout_of_sheet(sheet: Sheet, options: TableOptions) -> Layout:
    path, names, headings = str(sheet.path), column_names(options), list(sheet.headings())
    system = known_system(sheet, headings)
    if not system:
        heading = _last_before_the_rows(sheet, [h for h in headings if _fits(h, names)])
        if heading:
            system = System("", heading, named_rotations(heading.labels))
        elif names and all(name.isdigit() for name in names):
            heading = _numbered(sheet, headings)
            system = System("", heading, []) if heading else None
        elif not names:
            system = tum(sheet)
    if system:
        return layout_of(path, system, options)
    for heading in headings if not names else ():
        if problem := incomplete(heading.labels):
            raise AirtruthError(f"{path}, line {heading.line}: {problem}. Add it. {_HINT}")
    try:
        sheet.header([Column(name) for name in names or OUR_COLUMNS])
    except ColumnError as error:
        raise AirtruthError(f"{error} {_HINT}") from None
    raise AirtruthError(f"{path}: the rows do not match the header above them. {_HINT}")


def layout_of(path: str, system: System, options: TableOptions) -> Layout:
    labels, names = system.heading.labels, column_names(options)
    if not names:
        rotations = _chosen(path, system, options.get("object"))
        time = time_label(labels)
        if options.get("rate_hz") or not time:
            time = next(filter(is_frame_number, labels), time)
    elif len(names) - 1 not in (3, *_KINDS):
        raise AirtruthError(
            f"{path}: {len(names)} columns are named. Name the time, and then a quaternion's w, x, "
            "y and z, or three angles or rates, or the nine entries of a matrix."
        )
    else:
        time, *given = _resolved(path, system, names, options.get("object"))
        if len(given) == 4 and all(name.isdigit() for name in names):
            rotations = Rotations(QUATERNION, tuple(given))  # the way round a wrong header
        else:
            rotations = _understood(path, system, tuple(given), options.get("rotation"))
    if kind := options.get("rotation"):
        if len(rotations.labels) != 3:
            raise AirtruthError(
                f"{path}: --rotation describes three columns, and the attitude has "
                f"{len(rotations.labels)}. Name the three with --columns, or leave it out."
            )
        rotations = replace(rotations, kind=kind)
    return Layout(system, time, rotations)


def _fits(heading: Heading, names: Sequence[str]) -> bool:
    if not names:
        return bool(named_rotations(heading.labels))
    known = [bool(heading.named(name)) for name in names]
    mixed = not all(name.isdigit() for name in names)
    return all(
        is_known or (mixed and n.isdigit()) for n, is_known in zip(names, known, strict=True)
    )


def _last_before_the_rows(sheet: Sheet, fitting: Sequence[Heading]) -> Heading | None:
    """A title may mention the columns too. The delimiter must also split the rows."""
    best = None
    for heading in fitting:
        row = next(sheet.rows_after(heading.last_line, heading.delimiter), None)
        if best and heading.line > best.last_line and _has_rows(sheet, best, heading.line):
            break
        if row is None or len(row[1]) > 1:
            best = heading if not best or heading.line > best.line else best
        elif (plain := sheet.unnamed()) and len(plain.labels) == len(heading.labels):
            best = best or replace(heading, delimiter=plain.delimiter)
    return best


def _has_rows(sheet: Sheet, heading: Heading, before_line: int) -> bool:
    rows = sheet.rows_after(heading.last_line, heading.delimiter)
    return any(line < before_line and any(map(is_value, cells)) for line, cells in rows)


def _numbered(sheet: Sheet, headings: Sequence[Heading]) -> Heading | None:
    """For columns that are given by number. Names, if there are any, still give the units."""
    plain = sheet.unnamed()
    named = [
        heading
        for heading in headings
        if plain
        and heading.line <= plain.line
        and (heading.delimiter, len(heading.labels)) == (plain.delimiter, len(plain.labels))
    ]
    return replace(named[0], last_line=plain.last_line) if plain and named else plain


def _chosen(path: str, system: System, wanted: str | None) -> Rotations:
    bodies = list(system.bodies)
    if not bodies:
        raise AirtruthError(
            f"{path}: its header lacks a rigid body's rotation. Export it from {system.name} with "
            "the rigid bodies as quaternions, and without devices' data."
        )
    listed = ", ".join(body.owner or body.labels[0].name for body in bodies)
    if wanted:
        exact = [body for body in bodies if plain_name(body.owner) == plain_name(wanted)]
        bodies = exact or [b for b in bodies if wanted.lower() in b.owner.lower().split(":")]
    elif len({body.owner for body in bodies}) == 1 and not system.name:
        bodies = bodies[:1] if bodies[0].kind != QUATERNION else bodies  # one motion in two units
    if len(bodies) != 1:
        raise AirtruthError(
            f"{path}: holds the motion of {listed[:300]}. Choose one with --object or --columns."
        )
    return bodies[0]


def _resolved(path: str, system: System, names: Sequence[str], wanted: str | None) -> list[Label]:
    heading, found = system.heading, []
    for name in names:
        labels = heading.named(name)
        if not labels and name.isdigit() and int(name):
            labels = list(heading.labels[int(name) - 1 : int(name)])
        if len(labels) > 1 and system.bodies:
            own = _chosen(path, system, wanted).labels
            labels = [label for label in labels if label in own] or labels
        if len(labels) != 1:
            problem = f"{len(labels)} columns are {name}" if labels else f"no column {name}"
            there = ", ".join(label.name for label in heading.labels)
            raise AirtruthError(
                f"{path}, line {max(heading.line, 1)}: {problem} in {there[:200]!r}. Correct "
                "--columns; there, X#1 is the first of several called X."
            )
        found += labels
    if len(set(found)) < len(found):
        raise AirtruthError(f"{path}: {', '.join(names)} does not name each column once. {_HINT}")
    return found


def _understood(path: str, system: System, given: tuple[Label, ...], kind: str | None) -> Rotations:
    """What the columns that the user named hold, as far as their names or the format show it."""
    known = [*system.bodies, *([] if system.name == QUALISYS else named_rotations(given))]
    same = next((one for one in known if set(one.labels) == set(given)), None)
    if same and same.kind == QUATERNION and same.labels != given:
        raise AirtruthError(
            f"{path}: --columns takes the quaternion in the order w, x, y, z, whatever the order "
            f"in the file. Give {','.join(label.name for label in same.labels)} after the time, "
            f"and not {','.join(label.name for label in given)}."
        )
    if len(given) in _KINDS:
        return same or Rotations(_KINDS[len(given)], given)
    if kind:
        return Rotations(kind, given, unit=same.unit if same else None)
    if same:
        # Axes in another order are the user's way to say how a gyro is mounted.
        return same if same.kind in SEQUENCES else replace(same, labels=given)
    raise AirtruthError(
        f"{path}: the names do not show what {', '.join(label.name for label in given)} hold. Give "
        "--rotation vector, gyro, or the moving axes of Euler angles in their order, such as ZYX."
    )
