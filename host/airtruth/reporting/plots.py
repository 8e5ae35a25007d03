"""Figures that need no display and leave matplotlib's global state alone.

    figure = new_figure(height_in=3)
    figure.subplots().plot(time_s, error_arcsec)
    data = png_bytes(figure)

matplotlib takes a while to load, so it loads with the first figure.
"""

import io
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 120


def new_figure(width_in: float = 8.0, height_in: float = 4.0) -> "Figure":
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def png_bytes(figure: "Figure") -> bytes:
    """Draws the figure. Every label is taken literally, so it may hold a user's text."""
    _keep_text_literal(figure)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH)
    return buffer.getvalue()


def _keep_text_literal(figure: "Figure") -> None:
    from matplotlib.axis import Axis
    from matplotlib.text import Text

    # Logarithmic axes write their own powers of ten as mathtext.
    powers = {
        label
        for axis in figure.findobj(Axis)
        if axis.get_scale() != "linear"
        for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks())
        for label in (tick.label1, tick.label2)
    }
    for text in figure.findobj(Text):
        text.set_usetex(False)
        text.set_parse_math(text in powers)
        text.set_text(text.get_text().encode(errors="replace").decode())
