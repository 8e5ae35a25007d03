"""Tables for a terminal."""

from collections.abc import Iterable, Sequence


def text_table(rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """The first `left` columns are flush left, and the others flush right."""
    lines = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    flush = [str.ljust] * left + [str.rjust] * len(widths)
    return "\n".join(
        "  ".join(flush[i](cell, widths[i]) for i, cell in enumerate(line)).rstrip()
        for line in lines
    )
