"""The single runs of the authors' program, and the noise that blending leaves."""

from functools import cache

import numpy as np
import pytest

from da_model import CASES, read_state
from model.single_runs import OF_THE_AUTHORS, set_up

# In one process the tests share their runs. Each makes those that it does not find.
pytestmark = pytest.mark.xdist_group("reference")

# The number of steps, and the distances allowed on the cells and on the nodes.
EXPECTED = {
    "vortex_balanced": (177, 1e-3, 5e-3),
    "vortex_imbalanced": (177, 1e-3, 5e-3),
    "bubble": (166, 1e-3, 5e-3),
    "gravity_wave": (100, 0.06, 0.06),
}


@cache
def run(name, regime, pressure="half"):
    """The model, its final state, and p′ by step and probe."""
    case, model, start = set_up(name)
    series = [model.probe(start, model.probes)]
    for state in model.steps(start, case.end, regime, pressure):
        series.append(model.probe(state, model.probes))
    return model, state, np.array(series)


def distance(ours, theirs):
    ours, theirs = (field - field.mean(axis=1, keepdims=True) for field in (ours, theirs))
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def noise(name, regime, pressure="half"):
    """E at each probe."""
    ours, calm = run(name, regime, pressure)[2], run(name, "pseudo-incompressible", "half")[2]
    ours, calm = (np.diff(series, axis=0)[1:-1] for series in (ours, calm))
    count = min(len(ours), len(calm))
    return np.linalg.norm(ours[:count] - calm[:count], axis=0) / np.linalg.norm(
        calm[:count], axis=0
    )


@pytest.mark.parametrize(("name", "regime"), OF_THE_AUTHORS)
def test_single_run(shared, name, regime):
    steps, cells, nodes = EXPECTED[name]
    model, ours, _ = run(name, regime, "half")
    theirs = read_state(shared / "reference" / f"{name}_{regime}.nc", model)
    assert ours.step == theirs.step == steps
    assert ours.time == pytest.approx(theirs.time)
    for field in ("rho", "rho_u", "rho_w"):
        assert distance(ours.fields[field], theirs.fields[field]) < cells, field
    assert distance(ours.pi_prime, theirs.pi_prime) < nodes


def test_the_start_of_the_vortex(shared):
    model = CASES["vortex"].model()
    theirs = read_state(shared / "reference" / "vortex_balanced_initial.nc", model)
    for name, values in CASES["vortex"].initial_state(model).fields.items():
        assert distance(values, theirs.fields[name]) < (5e-3 if name == "pi_prime" else 1e-3), name


@pytest.mark.parametrize(
    ("name", "regime", "pressure", "expected"),
    [
        ("vortex_imbalanced", "compressible", "half", [3.05]),
        ("vortex_imbalanced", "blended", "half", [0.0314]),
        ("vortex_imbalanced", "blended", "full", [0.0375]),
        ("bubble_small_steps", "compressible", "half", [406.2, 10.80]),
        ("bubble_small_steps", "blended", "half", [0.108, 0.0123]),
        ("bubble", "compressible", "half", [310.9, 8.33]),
        ("bubble", "blended", "half", [1.09, 0.0455]),
    ],
)
def test_blending_removes_the_sound(name, regime, pressure, expected):
    """The expected values are those of an independent NumPy program of the same scheme."""
    np.testing.assert_allclose(noise(name, regime, pressure), expected, rtol=0.02)
