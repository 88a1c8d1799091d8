"""The formulas that give the pressure or the height of levels, as CF and single models have them.

Beside its terms, a formula may take `k`, each level's number from 1, and `order`, which is −1 if
the levels are stored from the bottom up. A term that a file omits is zero.
"""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

GRAVITY = 9.81  # m/s², as WRF has it
THINNEST = 0.01  # m; a layer that is thinner holds no water

Formula = Callable[..., Any]


def _ocean_s(s: Any, eta: Any, depth: Any, a: Any, b: Any, depth_c: Any) -> Any:
    bottom = np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5
    stretching = (1 - b) * np.sinh(a * s) / np.sinh(a) + b * bottom
    return eta * (1 + s) + depth_c * s + (depth - depth_c) * stretching


def _ocean_s_g1(s: Any, c: Any, eta: Any, depth: Any, depth_c: Any) -> Any:
    at_rest = depth_c * s + (depth - depth_c) * c
    return at_rest + eta * (1 + at_rest / depth)


def _ocean_s_g2(s: Any, c: Any, eta: Any, depth: Any, depth_c: Any) -> Any:
    return eta + (eta + depth) * (depth_c * s + depth * c) / (depth_c + depth)


def _sigma_z(sigma: Any, eta: Any, depth: Any, depth_c: Any, nsigma: Any, zlev: Any, k: Any) -> Any:
    # Since CF 1.9, missing values tell the two kinds of level apart, and nsigma is optional.
    upper = np.isfinite(sigma) & (np.isnan(zlev) | (k <= nsigma) | (nsigma == 0))
    z = np.where(upper, eta + sigma * (np.minimum(depth_c, depth) + eta), zlev)
    return np.where(z < -depth, np.nan, z)


def _double_sigma(
    sigma: Any, depth: Any, z1: Any, z2: Any, a: Any, href: Any, k_c: Any, k: Any
) -> Any:
    f = (z1 + z2) / 2 + (z1 - z2) / 2 * np.tanh(2 * a / (z1 - z2) * (depth - href))
    # CF calls this a height, though it has the sign of the floor's depth.
    return -np.abs(np.where(k <= k_c, sigma * f, f + (sigma - 1) * (depth - f)))


def _beneath(thickness: Any, order: int, k: Any) -> Any:
    """Return how far each level is below the top of the first layer. The levels are the layers'
    middles, or their interfaces if there is one more of them."""
    floors = np.nancumsum(thickness[::order], axis=0)
    if len(k) > len(thickness):
        return np.concatenate([0 * floors[:1], floors])[::order]
    return floors[::order] - thickness / 2


def layers(h: Any, eta: Any, order: int, k: Any) -> Any:
    """Return the heights of a sea's levels, with NaN for those of layers without water."""
    wet = h >= THINNEST
    if len(k) > len(h):  # each interface but the surface is the floor of a layer
        wet = np.concatenate([wet.any(axis=0, keepdims=True), wet[::order]])[::order]
    return np.where(wet, eta - _beneath(h, order, k), np.nan)


def _hybrid(a: Any, b: Any, ps: Any, p0: Any, ap: Any) -> Any:
    # Without p0, CAM's a is a share of 1000 hPa, and ECHAM's is in Pa.
    return ap + a * (p0 if np.any(p0) else 1e5 if np.max(a) < 2 else 1.0) + b * ps


def _roms(vtransform: Any, s: Any, c: Any, eta: Any, depth: Any, depth_c: Any) -> Any:
    return (_ocean_s_g2 if np.all(vtransform == 2) else _ocean_s_g1)(s, c, eta, depth, depth_c)


# CF's Appendix D, by standard name: what each gives, and from which terms.
_FORMULAS: dict[str, tuple[str, Formula]] = {
    "atmosphere_ln_pressure_coordinate": ("pressure", lambda p0, lev: p0 * np.exp(-lev)),
    "atmosphere_sigma_coordinate": ("pressure", lambda sigma, ps, ptop: ptop + sigma * (ps - ptop)),
    "atmosphere_hybrid_sigma_pressure_coordinate": ("pressure", _hybrid),
    "atmosphere_hybrid_height_coordinate": ("height", lambda a, b, orog: a + b * orog),
    "atmosphere_sleve_coordinate": (
        "height",
        lambda a, b1, b2, ztop, zsurf1, zsurf2: a * ztop + b1 * zsurf1 + b2 * zsurf2,
    ),
    "ocean_sigma_coordinate": ("height", lambda sigma, eta, depth: eta + sigma * (depth + eta)),
    "ocean_s_coordinate": ("height", _ocean_s),
    "ocean_s_coordinate_g1": ("height", _ocean_s_g1),
    "ocean_s_coordinate_g2": ("height", _ocean_s_g2),
    "ocean_sigma_z_coordinate": ("height", _sigma_z),
    "ocean_double_sigma_coordinate": ("height", _double_sigma),
}
# The terms of atmosphere_hybrid_sigma_ln_pressure_coordinate differ between CF, CMIP and GEM.
_LN_PRESSURE: list[tuple[str, Formula]] = [
    ("pressure", lambda eta, b, ps, p_ref: p_ref * eta * (ps / p_ref) ** b),
    ("pressure", lambda lev, b, ps, p0: p0 * lev * (ps / p0) ** b),
    ("pressure", lambda a, b, ps, pref: np.exp(a) * (ps / pref) ** b),
]
# Well-known names, for files without formula_terms. | parts a term's possible names, and
# ? marks a term that may be absent.
_SURFACE_PRESSURE = "ps: PS|ps|aps|sp|pressfc"
_ROMS = "eta: zeta? depth: h depth_c: hc vtransform: Vtransform"
KNOWN: list[tuple[str, Formula, str]] = [
    ("pressure", _hybrid, f"a: hyam b: hybm p0: P0? {_SURFACE_PRESSURE}"),
    ("pressure", _hybrid, f"a: hyai b: hybi p0: P0? {_SURFACE_PRESSURE}"),
    ("pressure", _hybrid, f"ap: pk|ak b: bk {_SURFACE_PRESSURE}"),
    (
        "pressure",
        lambda dp, ps, order, k: ps - _beneath(dp, -order, k),
        f"dp: delp|DELP|dpres {_SURFACE_PRESSURE}",
    ),
    ("height", _roms, f"s: s_rho|sc_r c: Cs_r {_ROMS}"),
    ("height", _roms, f"s: s_w|sc_w c: Cs_w {_ROMS}"),
    ("pressure", lambda p, base: p + base, "p: P|pressure_p base: PB|pressure_base"),
    ("height", lambda ph, base: (ph + base) / GRAVITY, "ph: PH|PH_2 base: PHB"),
    ("height", lambda z: z, "z: z_mc|zgrid|z_ifc|HHL|zMid"),
]


def stated(standard_name: str, terms: set[str]) -> list[tuple[str, Formula]]:
    """Return the formulas that fit these terms. Unless the standard name is known, a formula must
    have exactly these."""
    named, found = _FORMULAS.get(standard_name), []
    for measured, formula in [named] if named else [*_FORMULAS.values(), *_LN_PRESSURE]:
        wanted = set(signature(formula).parameters) - {"k"}
        whole = terms >= wanted - {"nsigma"} or (formula is _hybrid and {"b", "ps"} <= terms)
        if terms <= wanted and (named or whole):
            found.append((measured, formula))
    return found
