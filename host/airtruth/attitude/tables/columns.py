"""The columns to read from a table of motion, and those that are only carried along."""

from collections.abc import Sequence

import numpy as np

from airtruth.arrays import Array
from airtruth.files.sheet import Label
from airtruth.files.table import Column
from airtruth.files.table_cells import is_number, with_point
from airtruth.files.table_header import plain_name
from airtruth_models.errors import AirtruthError

from .layout import OUR_COLUMNS, Layout
from .series import Source, time_column


def columns_to_read(
    source: Source, layout: Layout, optional: Sequence[Column], keep_others: bool
) -> tuple[dict[Column, Label], list[str]]:
    """The motion's columns, the time, the optional ones that are there; and the others' names."""
    heading, turning = layout.system.heading, layout.rotations.labels
    columns = {Column(label.name, blanks=True): label for label in turning}
    if len(columns) < len(turning):
        columns = {Column(f"column {one.place + 1}", blanks=True): one for one in turning}
    if layout.time:
        columns[time_column(source, heading, layout.time)] = layout.time
    taken = {column.name for column in columns}
    for column in optional:
        labels = [one for one in heading.labels if plain_name(one.name) == plain_name(column.name)]
        if len(labels) > 1:
            raise AirtruthError(
                f"{source.path}, line {heading.line}: two columns are {column.name}. Rename one."
            )
        if labels and column.name not in taken:
            columns[column] = labels[0]
    taken = {plain_name(name) for name in (*OUR_COLUMNS, *(c.name for c in (*columns, *optional)))}
    names = []
    for label in _other_labels(layout, set(columns.values())) if keep_others else ():
        shared = sum(one.name == label.name for one in heading.labels) > 1
        name = stem = f"{label.group} {label.name}".strip() if shared else label.name
        count = 1
        while plain_name(name) in taken:
            name = f"{stem} {(count := count + 1)}"
        taken.add(plain_name(name))
        names.append(name)
        columns[Column(name, text=True)] = label
    return columns, names


def _other_labels(layout: Layout, used: set[Label]) -> list[Label]:
    """A capture of many bodies and markers is not copied whole."""
    labels = [one for one in layout.system.heading.labels if one.name and one not in used]
    if layout.system.name and len(layout.system.bodies) > 1:
        return [one for one in labels if layout.rotations.owner in one.group]
    return labels


def with_points(texts: Array) -> Array:
    """Decimal commas become points. A comma in a column of words stays."""
    numeric = [is_number(text) for text in texts]
    if 2 * sum(numeric) < sum(map(bool, texts)):
        return texts
    return np.array(
        [with_point(t) if n else t for t, n in zip(texts, numeric, strict=True)], object
    )
