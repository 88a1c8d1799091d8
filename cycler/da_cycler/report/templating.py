"""Pages from templates. Every value is escaped, so a user's text stays text."""

import math
import shlex
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from da_cycler.balancing import ARMS
from da_cycler.report import style

TEMPLATES = Path(__file__).with_name("templates")


def render_page(template: Path, **values: Any) -> str:
    """Render a template from any folder. It may extend "base.html" and import "parts.html"."""
    return _environment(template.parent).get_template(template.name).render(values)


def number(value: Any, digits: int = 3) -> str:
    """Format a number to so many significant digits, or as a dash if it is missing."""
    if pd.isna(value):
        return "–"
    if math.isfinite(value) and 10**digits - 0.5 <= abs(value) < 1e7:
        return f"{value:.0f}".replace("-", "−")
    mantissa, _, power = f"{value:#.{digits}g}".partition("e")
    text = mantissa.rstrip(".").replace("-", "−") if value else "0"
    return f"{text}×10{str(int(power)).translate(style.SUPERSCRIPTS)}" if power else text


@cache
def _environment(folder: Path) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([folder, TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, colour=style.arm_colour, units=style.units)
    environment.filters.update(tick=style.tick, quoted=shlex.quote)
    environment.globals["ARMS"] = ARMS
    return environment
