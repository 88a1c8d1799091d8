import runpy
from pathlib import Path

import numpy as np
import pytest

from da_model import CASES

split = runpy.run_path(str(Path(__file__).parents[1] / "study/spectra.py"))["split"]


def test_a_shear_is_rotational_and_a_sound_wave_divergent():
    x, z = np.meshgrid(*[2 * np.pi * np.arange(16) / 16] * 2)
    spectrum = split(7 + 2 * np.sin(3 * z) + 4 * np.sin(5 * x), 0 * x)
    assert spectrum["rotational"][3] == pytest.approx(2) == spectrum["rotational"].sum()
    assert spectrum["divergent"][5] == pytest.approx(8) == spectrum["divergent"].sum()


def test_a_wind_that_the_model_has_projected_has_no_divergent_part():
    model = CASES["turbulence"].model(nx=16, nz=16)
    state = CASES["turbulence"].initial_state(model)
    total = split(state.rho_u / state.rho, state.rho_w / state.rho).sum()
    assert total["divergent"] < 1e-10 * total["rotational"]
