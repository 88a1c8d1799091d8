"""Charts as one PNG, for Prefect's UI, which takes no SVG."""

import math
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from da_cycler.report import style
from da_cycler.report.chart import Chart

ZOOM = 2  # Pillow's lines are not smoothed, so they are drawn large
COLUMNS = 3
KEY_HEIGHT = 26


def snapshot(charts: Sequence[Chart], arms: Sequence[str]) -> bytes:
    rows = math.ceil(len(charts) / COLUMNS)
    size = ZOOM * COLUMNS * Chart.width, ZOOM * (KEY_HEIGHT + rows * Chart.height)
    image = Image.new("RGB", size, "white")
    pen, x = ImageDraw.Draw(image), ZOOM * float(Chart.left)
    for arm in arms:
        pen.line([(x, 14 * ZOOM), (x + 20 * ZOOM, 14 * ZOOM)], style.arm_colour(arm), 3 * ZOOM)
        pen.text((x + 26 * ZOOM, 14 * ZOOM), arm, "black", _font(13), "lm")
        x += 50 * ZOOM + pen.textlength(arm, _font(13))
    for place, chart in enumerate(charts):
        row, column = divmod(place, COLUMNS)
        corner = ZOOM * column * Chart.width, ZOOM * (KEY_HEIGHT + row * Chart.height)
        image.paste(_draw(chart), corner)
    return style.encode(style.with_palette(image))


def _draw(chart: Chart) -> Image.Image:
    image = Image.new("RGB", (ZOOM * chart.width, ZOOM * chart.height), "white")
    pen = ImageDraw.Draw(image)
    left, right, top, bottom = chart.left, chart.right, chart.top, chart.bottom

    def line(points: Sequence[tuple[float, float]], colour: str, width: int = 1) -> None:
        pen.line([(ZOOM * x, ZOOM * y) for x, y in points], colour, width, "curve")

    def text(x: float, y: float, words: str, size: int = 11, anchor: str = "mm") -> None:
        pen.text((ZOOM * x, ZOOM * y), words, "black", _font(size), anchor)

    # The y axis's label is written first, on the picture turned sideways.
    text((top + bottom) / 2, 10, chart.ylabel, 12)
    strip = image.crop((0, 0, ZOOM * (top + bottom), ZOOM * 20))
    image.paste("white", (0, 0, *strip.size))
    image.paste(strip.transpose(Image.Transpose.ROTATE_90))
    for x, label in chart.xticks:
        line([(x, top), (x, bottom)], "#dddddd")
        text(x, bottom + 11, label)
    for y, label in chart.yticks:
        line([(left, y), (right, y)], "#dddddd")
        text(left - 5, y, label, anchor="rm")
    line([(left, top), (left, bottom), (right, bottom)], "#444444", ZOOM)
    text((left + right) / 2 - 12, top - 13, chart.title, 13)
    text((left + right) / 2, bottom + 29, chart.xlabel, 12)
    text(right, bottom + 29, f"{chart.scale} scale", anchor="rm")
    for curve in chart.lines:
        points = list(zip(curve.x, curve.y, strict=True))
        line(points, curve.colour, 2 * ZOOM)
        for x, y in points if curve.marked else ():
            pen.circle((ZOOM * x, ZOOM * y), 2 * ZOOM, curve.colour)
    return image


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's, which has Greek letters; found without the second that its import takes."""
    spec = find_spec("matplotlib")
    bundled = Path(str(spec and spec.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    # Given a file that is not there, Pillow looks for its name among the system's fonts.
    return ImageFont.truetype(str(bundled), ZOOM * size)
