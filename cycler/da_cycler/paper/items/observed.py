"""The last cycle's observations beside the truth."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from da_cycler.paper import drawing
from da_cycler.paper.findings import Findings
from da_cycler.paper.folder import Folder, blended
from da_cycler.results.run import Run


def observations(folder: Folder) -> Findings:
    found, vortex, bubble = Findings(), folder.run("vortex-all-fields"), folder.run("bubble")
    found.figures["observations-vortex"], plots = drawing.sheet(2, 2, 8, 7)
    for row, field in zip(plots, ("rho_u", "pi_prime"), strict=True):
        found.add_range(f"vortex_{field}", _pair(row, vortex, field, signed=False))
        _mark_region(row[0], vortex, nodes=field == "pi_prime")
    found.figures["observations-bubble"], plots = drawing.sheet(1, 2, 10, 2.8)
    found.add_range("bubble_rho_u", _pair(plots[0], bubble, "rho_u", signed=True))
    return found


def last_truth(run: Run, field: str) -> xr.DataArray:
    assert run.truth is not None
    return run.truth[field].isel(cycle=-1).load()


def _pair(plots: list[Axes], run: Run, field: str, signed: bool) -> xr.DataArray:
    grid, truth, name = (
        blended(run.config).build_model().grid,
        last_truth(run, field),
        drawing.symbol(field),
    )
    table, when = run.observations, f"at {truth['time'].item():g} s"
    table = table[(table["variable"] == field) & (table["cycle"] == truth["cycle"].item())]
    scale = drawing.colours(np.append(truth, table["value"]), signed)
    area = max(300 / grid.nx, 2.7) ** 2  # of a square a little larger than a cell, in points
    x, z = table["x"] / 1e3, table["z"] / 1e3
    plots[0].scatter(x, z, s=area, c=table["value"], marker="s", linewidth=0, **scale)
    plots[0].set_facecolor("#bbbbbb" if signed else "white")  # white is a value of a signed scale
    drawing.frame(plots[0], grid, f"Observed {name} {when}")
    mesh = drawing.field_map(
        plots[1], grid, truth, f"True {name} {when}", scale, "x" not in truth.dims
    )
    drawing.colour_bar(mesh, plots[1], f"{name} ({drawing.units(field)})")
    return truth


def _mark_region(axes: Axes, run: Run, nodes: bool) -> None:
    """The local region of one point, a third of the way across."""
    grid, size = blended(run.config).build_model().grid, run.config.analysis.localisation.size
    assert size, "the paper's runs are localised"
    xs, zs = (grid.x_node, grid.z_node) if nodes else (grid.x, grid.z)
    x, z = xs[grid.nx // 3] / 1e3, zs[2 * grid.nz // 3] / 1e3
    width, height = size * grid.dx / 1e3, size * grid.dz / 1e3
    corner = x - width / 2, z - height / 2
    axes.add_patch(Rectangle(corner, width, height, fill=False, color="#D55E00", linewidth=2))
    axes.plot(x, z, "X", color="#D55E00", markeredgecolor="white", markersize=9)
