"""What a sweep's folder holds while the sweep is running, or after it was interrupted."""

from collections.abc import Sequence
from pathlib import Path

from da_cycler.store.lock import is_live
from da_cycler.sweep.any_runs import compare_outcomes
from da_cycler.sweep.comparison import TABLE, Comparison, SweepProgress
from da_cycler.sweep.folder import read_marker, title_of
from da_cycler.sweep.outcome import read_outcome


def compare_so_far(root: Path, begun: Sequence[Path]) -> Comparison | None:
    """Compare those of these points that the sweep was last asked for, if there are any."""
    marker = read_marker(root)
    if grid := marker.get("points"):
        found = set(begun)
        runs = [(grid[name], read_outcome(root / name)) for name in grid if root / name in found]
        comparison = Comparison(title_of(root).experiment, list(marker["sample"]), runs, root)
        comparison.progress = SweepProgress(len(grid), is_live(root))
        return comparison if runs else None
    if not begun:
        return None
    # Older sweeps did not record their grid. Only one that has ended has a table.
    comparison, live = compare_outcomes([read_outcome(run) for run in begun], root), is_live(root)
    has_ended = (root / TABLE).is_file() and not live
    comparison.progress = SweepProgress(len(begun) if has_ended else None, live)
    return comparison
