import numpy as np
import pytest

from da_model import CASES

CASE = CASES["turbulence"]


def start(n=32, share=0.5, **generators):
    model = CASE.model(nx=n, nz=n)
    return model, CASE.initial_state(model, [share], **generators)


def test_it_starts_at_20_m_s_and_5_k_without_divergence():
    model, state = start(64, share=0)
    u, w = state.rho_u / state.rho, state.rho_w / state.rho
    assert np.sqrt(np.mean(u**2 + w**2)) == pytest.approx(20, rel=1e-3)
    assert abs(u.mean()) + abs(w.mean()) < 0.01
    assert np.std(state.P / state.rho) == pytest.approx(5)
    assert np.all(state.P == 1e5 / 287.4)
    assert np.abs(model.divergence(u, w)).max() < 1e-6 * 20 / model.grid.dx


def test_the_start_is_the_same_on_any_grid():
    (_, coarse), (_, fine) = start(32), start(96)  # every third centre is one of the coarse grid's
    np.testing.assert_allclose(fine.rho[1::3, 1::3], coarse.rho, rtol=1e-12)
    assert np.std(fine.rho_u[1::3, 1::3] - coarse.rho_u) < 0.03 * np.std(coarse.rho_u)


def test_members_share_one_field_and_add_half_of_their_own():
    def theta(share, **generators):
        state = start(share=share, **generators)[1]
        return state.P / state.rho

    np.testing.assert_array_equal(theta(0, own=1), theta(0, own=2))
    assert np.std(theta(0.5, own=1) - theta(0)) == pytest.approx(2.5)
    assert np.std(theta(0.5, own=1) - theta(0.5, own=2)) == pytest.approx(2.5 * 2**0.5, rel=0.3)
    assert np.std(theta(0, shared=5) - theta(0)) > 4


def test_the_spectrum_is_that_of_the_formula():
    model = CASE.model(nx=32, nz=32)
    states = (CASE.initial_state(model, shared=seed) for seed in range(60))
    power = sum(np.abs(np.fft.fft2(s.P / s.rho - 300)) ** 2 for s in states)
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(32, 1 / 32)] * 2))
    expected = (k**2 * np.exp(-((k / 3) ** 2))) ** 2
    for ring in (abs(k - n) < 0.5 for n in (1, 2, 3, 5, 8)):
        share = power[ring].sum() / power.sum()
        assert share == pytest.approx(expected[ring].sum() / expected.sum(), rel=0.25)
    assert power[k > 12].sum() < 1e-20 * power.sum()
