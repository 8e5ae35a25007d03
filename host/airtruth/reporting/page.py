"""A report as one HTML file that needs nothing else to open."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from .plots import png_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
.verdict { padding: .75rem 1rem; border-left: .4rem solid }
.passed { background: #e6f4ea; border-color: #1a7f37 }
.failed { background: #fdecea; border-color: #cf222e }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .75rem; border-bottom: 1px solid #d0d7de; text-align: right }
th:first-child, td:first-child { text-align: left }
figure { margin: 1.5rem 0 }
figcaption { color: #57606a }
img { max-width: 100% }
"""


class Page:
    """Collects a report from top to bottom. All text is escaped, in figures too.

    page = Page("Calibration of " + name)
    page.verdict(True, "The rig is good to 3 arcsec.")
    page.table(["Parameter", "Value"], [["focal_px", f"{focal_px:.2f}"]])
    page.figure(figure, "Residuals across the image")
    data = page.html_bytes()
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts = [_element("h1", title)]

    def verdict(self, passed: bool, text: str) -> None:
        word = "passed" if passed else "failed"
        self._parts.append(
            f'<p class="verdict {word}"><strong>{word.title()}.</strong> {escape(text)}</p>'
        )

    def heading(self, text: str) -> None:
        self._parts.append(_element("h2", text))

    def paragraph(self, text: str) -> None:
        self._parts.append(_element("p", text))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [_row("th", header), *(_row("td", row) for row in rows)]
        self._parts += ['<div class="table"><table>', *lines, "</table></div>"]

    def figure(self, figure: "Figure", caption: str) -> None:
        data = base64.b64encode(png_bytes(figure)).decode()
        image = f'<img src="data:image/png;base64,{data}" alt="{escape(caption)}">'
        self._parts.append(f"<figure>{image}{_element('figcaption', caption)}</figure>")

    def html_bytes(self) -> bytes:
        lines = [
            "<!DOCTYPE html>",
            '<html lang="en">',
            '<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _element("title", self._title),
            f"<style>{_STYLE}</style>",
            *self._parts,
            "</html>\n",
        ]
        # A file name that is not valid Unicode must not cost the report.
        return "\n".join(lines).encode(errors="replace")


def _element(tag: str, content: object) -> str:
    return f"<{tag}>{escape(str(content))}</{tag}>"


def _row(cell_tag: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(_element(cell_tag, cell) for cell in cells)}</tr>"
