"""What all figures share: the arms' colours, the fields' names, and the way to a PNG.

Matplotlib is slow to import, and a run's own report does without it, so it is imported where used.
"""

import base64
import io
import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

from PIL import Image

from da_cycler.balancing import ARMS
from da_cycler.models.interface import FieldInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours without their yellow, then three of Paul Tol's: all for the colour-blind.
PALETTE = [
    *("#000000", "#E69F00", "#009E73", "#0072B2", "#CC79A7", "#56B4E9", "#D55E00"),
    *("#332288", "#999933", "#882255"),
]
BUILT_IN_ARMS = ["noda", "da", "dab", "iau", "dfi"]
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def arm_colour(arm: str) -> str:
    """Return an arm's colour, which is the same in every figure. Added arms follow ARMS's order."""
    order = list(dict.fromkeys([*BUILT_IN_ARMS, *ARMS, arm]))
    return PALETTE[order.index(arm) % len(PALETTE)]


def title(field: FieldInfo) -> str:
    return ", ".join(dict.fromkeys(filter(None, [field.symbol, field.long_name])))


def units(text: str) -> str:
    """Typeset CF units, so that "kg m-3" becomes "kg m⁻³"."""
    if text == "1":
        return "no unit"
    return re.sub(r"(?<=[a-zA-Z])(\^|\*\*)?(-?\d+)", lambda p: p[2].translate(SUPERSCRIPTS), text)


def with_units(label: str, text: str) -> str:
    return f"{label} ({units(text)})" if text else label


def tick(value: float) -> str:
    """Format a number for an axis, as in 0.02, 300 or 2×10⁻⁵."""
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        return f"{value + 0.0:.7g}".replace("-", "−")
    mantissa, _, power = f"{value:.3e}".partition("e")
    factor = f"{float(mantissa):g}×".replace("-", "−")
    return f"{'' if factor == '1×' else factor}10{str(int(power)).translate(SUPERSCRIPTS)}"


def panel(title: str = "", xlabel: str = "", ylabel: str = "") -> tuple["Figure", "Axes"]:
    """A figure of one plot, small enough to be read at the width of a phone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6, 2.6), dpi=160)
    axes = figure.add_axes((0.2, 0.17, 0.76, 0.72))
    style_axes(axes)
    label(axes, title, xlabel, ylabel)
    return figure, axes


def style_axes(axes: "Axes") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", labelsize=8)


def label(axes: "Axes", title: str = "", xlabel: str = "", ylabel: str = "") -> None:
    """Set a plot's title and axis labels as plain text, so that a dollar sign starts no formula."""
    axes.set_title(title, fontsize=9.5, y=1, parse_math=False)
    axes.set_xlabel(xlabel, fontsize=9, parse_math=False)
    axes.set_ylabel(ylabel, fontsize=9, parse_math=False)


def png(figure: "Figure") -> bytes:
    """Render a figure as a PNG of 256 colours, which is smaller and quicker to compress."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = figure.canvas
    if not isinstance(canvas, FigureCanvasAgg):
        canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show what the figures' font lacks
        canvas.draw()  # type: ignore[no-untyped-call]
    pixels = canvas.buffer_rgba()  # type: ignore[no-untyped-call]
    image = Image.frombuffer("RGBA", canvas.get_width_height(), pixels, "raw", "RGBA", 0, 1)
    return encode(with_palette(image.convert("RGB")))


def with_palette(image: Image.Image) -> Image.Image:
    """Reduce an image to 256 colours, and restore the white that the reduction makes off-white."""
    reduced = image.quantize(method=Image.Quantize.FASTOCTREE)
    reduced.putpalette([255 if level > 251 else level for level in reduced.getpalette() or ()])
    return reduced


def encode(image: Image.Image) -> bytes:
    file = io.BytesIO()
    image.save(file, "png", compress_level=4)
    return file.getvalue()


def data_url(picture: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"


@dataclass(frozen=True)
class Picture:
    """A figure inside a page: what the templates' `panels` macro takes."""

    url: str
    description: str


def embed(figure: "Figure", description: str) -> Picture:
    return Picture(data_url(png(figure)), description)
