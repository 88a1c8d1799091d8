"""The two cases as they start, and the bubble as it ends."""

import numpy as np

from da_cycler.paper import drawing
from da_cycler.paper.drawing import units
from da_cycler.paper.findings import Findings
from da_cycler.paper.folder import Folder


def vortex_start(folder: Folder) -> Findings:
    model, state = folder.model("vortex-balanced"), folder.initial("vortex-balanced")
    u, w = state.rho_u / state.rho, state.rho_w / state.rho
    vorticity = model.divergence(w, -u)  # ∂w/∂x − ∂u/∂z, at nodes
    panels = {
        "pi": (state.pi_prime, "π′", "no unit"),
        "rho_u": (state.rho_u, "ρu", units("rho_u")),
        "vorticity": (vorticity, "vorticity", "s⁻¹"),
        "theta": (state.P / state.rho, "Θ", "K"),
    }
    figure, plots = drawing.sheet(2, 2, 8.6, 6.8)
    found = Findings({"vortex-start": figure})
    for axes, (key, (values, name, unit)) in zip(plots.flat, panels.items(), strict=True):
        scale = drawing.colours(values, signed=key == "vorticity")
        mesh = drawing.field_map(axes, model.grid, values, name, scale, key in ("pi", "vorticity"))
        drawing.colour_bar(mesh, axes, f"{name} ({unit})")
        found.add_range(key, values)
    swirl = np.hypot(u - u.mean(), w - w.mean())
    sound = np.sqrt(model.atmosphere.gamma * model.pressure(state.P) / state.rho)
    found.numbers |= {"swirl": swirl.max(), "mach": (swirl / sound).max()}
    return found


def bubble_theta(folder: Folder) -> Findings:
    name = "bubble-large-blended"
    states = {"start": folder.initial(name), "end": folder.final(name)}
    thetas = {key: state.P / state.rho for key, state in states.items()}
    scale = drawing.colours(list(thetas.values()), signed=False)
    figure, plots = drawing.sheet(1, 2, 10, 2.8)
    for axes, (key, state) in zip(plots.flat, states.items(), strict=True):
        title = f"{state.time:g} s"
        mesh = drawing.field_map(axes, folder.model(name).grid, thetas[key], title, scale)
    drawing.colour_bar(mesh, axes, "Θ (K)")
    found = Findings({"bubble-theta": figure})
    for key, theta in thetas.items():
        found.add_range(key, theta)
    return found
