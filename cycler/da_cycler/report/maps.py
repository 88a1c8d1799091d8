"""Maps through the cycles, and rank counts, from the cycles' score files.

A map is a palette PNG with a pixel for each point; the page scales it up and labels it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image

from da_cycler.plan import Plan
from da_cycler.records import DamagedError, read_record
from da_cycler.report import style
from da_cycler.report.style import tick
from da_cycler.scores import Array

# These bound the page's size, whatever the run's.
MOST_FRAMES = 24
MOST_POINTS_EACH_WAY = 300
MOST_POINTS_A_MAP = 16_000
MOST_PIXELS = 5_000_000
MOST_RANKED_CYCLES = 50

# Cynthia Brewer's scale from blue to red, which suits the colour-blind, in 31 steps.
_BREWER = "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f"
_CHANNELS = np.frombuffer(bytes.fromhex(_BREWER), np.uint8).reshape(-1, 3).T
COLOURS = np.stack([np.interp(np.arange(31) / 3, range(11), c) for c in _CHANNELS], 1).astype("u1")

Frames = dict[int, Array]  # by cycle


def evenly(cycles: Sequence[int], most: int) -> list[int]:
    """At most so many, the last among them."""
    picks = np.linspace(len(cycles) - 1, 0, min(len(cycles), most)).round().astype(int)
    return [cycles[pick] for pick in picks[::-1]]


def rank_counts(plan: Plan, cycles: dict[str, list[int]]) -> dict[str, dict[str, Array]]:
    """By field and arm, summed over each arm's cycles."""
    counts: dict[str, dict[str, Array]] = defaultdict(dict)
    for arm, own in cycles.items():
        for _, arrays in _arrays(plan, arm, evenly(own, MOST_RANKED_CYCLES)):
            for field in plan.config.fields:
                if (ranks := arrays.get(f"ranks_{field}")) is not None:
                    counts[field][arm] = counts[field].get(arm, 0) + ranks
    return counts


def viewer(plan: Plan, scored: dict[str, list[int]]) -> dict[str, Any]:
    """All that the page's script needs to show the maps."""
    config, grid = plan.config, plan.config.build_model().grid
    down, across = _strides(grid.nz, grid.nx)
    pixels = math.ceil(grid.nz / down) * math.ceil(grid.nx / across)
    pixels *= 1 + len(scored) * (2 + len(config.fields))
    every_cycle = sorted(set().union(*scored.values()))
    cycles = evenly(every_cycle, max(2, min(MOST_FRAMES, MOST_PIXELS // pixels)))

    stored: dict[str, dict[str, Frames]] = defaultdict(lambda: defaultdict(dict))
    for arm, own in scored.items():
        for cycle, arrays in _arrays(plan, arm, sorted(set(cycles) & set(own))):
            for name, values in arrays.items():
                if name.startswith(("p_prime", "error_")) and values.ndim == 2:
                    owner = "truth" if name == "p_prime_truth" else arm
                    stored[name][owner][cycle] = values[::down, ::across].copy()

    truth = stored["p_prime_truth"]
    # The sound in an unbalanced arm can be ten times the flow's own pressure, and would hide it.
    quietest = min(map(_largest, (truth or stored["p_prime_member"]).values()), default=0)
    layers = [
        _layer("p′, member 0", "Pa", stored["p_prime_member"], quietest, cycles, truth),
        _layer("p′, ensemble mean", "Pa", stored["p_prime_mean"], quietest, cycles, truth),
    ]
    for field in config.fields if truth else ():
        errors = stored[f"error_{field}"]
        limit = max(_largest(frames, 99.5) for frames in errors.values())
        name = f"ensemble mean − truth, in {style.symbol(field)}"
        layers.append(_layer(name, style.units(field), errors, limit, cycles, {}))
    aspect = np.ptp(grid.x_range) / np.ptp(grid.z_range)
    return {
        "cycles": [f"cycle {cycle}, {config.cycling.time(cycle):g} s" for cycle in cycles],
        "layers": layers,
        "owners": [*truth, *scored],
        "x": [tick(x / 1e3) for x in grid.x_range],
        "z": [tick(z / 1e3) for z in grid.z_range],
        "aspect": float(np.clip(aspect, 0.75, 3)),
        "stretched": not 0.75 <= aspect <= 3,
        "thinned": len(cycles) < len(every_cycle) or down * across > 1,
        "colours": [f"#{colour.tobytes().hex()}" for colour in COLOURS],
    }


def picture(values: Array, limit: float) -> str:
    """From −limit in blue to +limit in red, with z upward."""
    levels = np.clip((values[::-1] / limit + 1) / 2 * len(COLOURS), 0, len(COLOURS) - 1)
    image = Image.fromarray(levels.astype(np.uint8))
    image.putpalette(COLOURS.tobytes())
    return style.data_url(style.encode(image))


def _layer(
    name: str,
    unit: str,
    arms: dict[str, Frames],
    limit: float,
    cycles: list[int],
    truth: dict[str, Frames],
) -> dict[str, Any]:
    limit = float(f"{limit:.2g}") or 1.0

    def frame(values: Array) -> list[str]:
        ends = (tick(float(f"{end:.3g}")) for end in (values.min(), values.max()))
        return [picture(values.astype(float), limit), " to ".join(ends)]

    return {
        "name": name,
        "unit": unit,
        "ticks": [tick(part * limit) for part in (-1, -0.5, 0, 0.5, 1)],
        "maps": {
            owner: [frame(frames[cycle]) if cycle in frames else None for cycle in cycles]
            for owner, frames in (truth | arms).items()
        },
    }


def _largest(frames: Frames, percentile: float = 100) -> float:
    return float(np.percentile(np.abs(list(frames.values())), percentile))


def _strides(rows: int, columns: int) -> tuple[int, int]:
    """Points are skipped, not averaged, which would smooth away the noise that the maps show."""
    down, across = (math.ceil(size / MOST_POINTS_EACH_WAY) for size in (rows, columns))
    further = math.ceil(math.sqrt(rows / down * columns / across / MOST_POINTS_A_MAP))
    return down * further, across * further


def _arrays(plan: Plan, arm: str, cycles: list[int]) -> Iterator[tuple[int, dict[str, Array]]]:
    for cycle in cycles:
        try:
            yield cycle, read_record(plan.run.scores(arm, cycle)).arrays
        except (OSError, DamagedError):  # a rerun has taken it since the scores were gathered
            continue
