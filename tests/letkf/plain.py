"""The LETKF as the paper's Appendix A states it, one point at a time: the specification.

It shares no code with the package.
"""

import decimal
import itertools

import numpy as np
import pandas as pd
import xarray as xr


def paper_taper(offsets, size):
    """`offsets` is (axis, observation), in cells."""
    bell = np.exp(-10 * (offsets**2).sum(axis=0) / (size - 1) ** 2)
    weight = np.maximum(0, (bell - np.exp(-5)) / (1 - np.exp(-5)))
    inside = (np.abs(offsets).round(9) < size / 2).all(axis=0)
    return weight * inside * (weight > 1e-14)  # less is a corner's zero, rounded


def gaspari_cohn(distance, radius):
    z = np.maximum(np.round(2 * np.abs(distance) / radius, 14), 1e-300).astype(np.longdouble)
    near = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    far = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.maximum(np.select([z <= 1, z < 2], [near, far]), 0).astype(float)


def analyse_point(x, observed, value, error, weight, inflation=1.0):
    """`x` is (member,) and `observed` is (member, observation)."""
    local = weight > 0
    if not local.any():
        return x
    K = len(x)
    mean = observed[:, local].mean(axis=0)
    Y = (observed[:, local] - mean).T
    C = Y.T / error[local] ** 2 * weight[local]
    gain = np.linalg.inv((K - 1) * np.eye(K) / inflation + C @ Y)
    eigenvalues, vectors = np.linalg.eigh((K - 1) * gain)
    W = vectors * np.sqrt(eigenvalues) @ vectors.T
    w = gain @ C @ (value[local] - mean)
    return x.mean() + (x - x.mean()) @ (W + w[:, None])


def precise_analysis(forecast, points, value, error):
    """Appendix A in 80 digits, with the inverse square root by the Newton–Schulz iteration."""
    with decimal.localcontext(prec=80):
        exact = np.vectorize(decimal.Decimal, otypes=[object])
        K, identity = len(forecast), exact(np.eye(len(forecast)))
        mean = exact(forecast).sum(axis=0) / K
        X = exact(forecast) - mean
        C = X[:, points] / exact(error) ** 2
        A = identity + C @ X[:, points].T / (K - 1)
        root, inverse_root = A / A.trace(), identity
        for _ in range(80):
            step = (3 * identity - inverse_root @ root) / 2
            root, inverse_root = root @ step, step @ inverse_root
        W = inverse_root / A.trace().sqrt()
        w = W @ W @ C @ (exact(value) - mean[points]) / (K - 1)
        return (mean + (W + w[:, None]).T @ X).astype(float)


def offset(coordinate, point, positions):
    difference = np.asarray(positions, dtype=float) - point
    period = coordinate.attrs.get("modulo")
    return (difference + period / 2) % period - period / 2 if period else difference


def column(dim):
    return dim.removesuffix("_node")


def interpolate(ensemble, observations):
    """Multilinear interpolation, as one call of np.interp for each axis."""
    result = []
    for row in observations.to_dict("records"):
        field = ensemble[row["variable"]].transpose("member", ...)
        values = field.values
        for dim in field.dims[:0:-1]:
            points, period = ensemble[dim].values, ensemble[dim].attrs.get("modulo")
            order = np.argsort(points)
            hats = np.eye(len(points))[:, order]
            at = row[column(dim)]
            values = values @ [np.interp(at, points[order], hat, period=period) for hat in hats]
        result.append(values)
    return np.array(result).T


def in_cells(size, taper="gaussian"):
    def weigh(coordinates, point, observations):
        cells = np.array(
            [
                offset(c, p, observations[column(c.name)]) / abs(c.values[1] - c.values[0])
                for c, p in zip(coordinates, point, strict=True)
            ]
        )
        if taper == "gaussian":
            return paper_taper(cells, size)
        return gaspari_cohn(np.linalg.norm(cells, axis=0), size / 2)

    return weigh


def analyse(ensemble, observations, weigh, inflation=1.0, observed=None):
    """`weigh(coordinates, point, observations)` gives each observation's weight at a point."""
    if observed is None:
        observed = interpolate(ensemble, observations)
    columns = {name: observations[name].to_numpy() for name in observations}
    result = ensemble.copy(deep=True)
    for name in ensemble.data_vars:
        field = result[name].transpose("member", ...)
        coordinates = [ensemble[dim] for dim in field.dims[1:]]
        points, values = [c.values for c in coordinates], field.values
        for index in itertools.product(*map(range, field.shape[1:])):
            point = [p[i] for p, i in zip(points, index, strict=True)]
            values[:, *index] = analyse_point(
                values[:, *index],
                observed,
                columns["value"],
                columns["error_std"],
                weigh(coordinates, point, columns),
                inflation,
            )
    return result


def staggered(members=6, nx=12, nz=9, seed=0):
    """Two cell fields and a node field: periodic in x, between walls in z, with Δx ≠ Δz."""
    rng = np.random.default_rng(seed)
    dx, dz = 100 / 3, 7.0
    periodic = {"axis": "X", "modulo": nx * dx}
    return xr.Dataset(
        {
            "u": (("member", "z", "x"), rng.normal(3, 1, (members, nz, nx))),
            "P": (("member", "z", "x"), rng.normal(-2, 2, (members, nz, nx))),
            "pi": (("member", "z_node", "x_node"), rng.normal(0, 1, (members, nz + 1, nx))),
        },
        {
            "x": ("x", (np.arange(nx) + 0.5) * dx, periodic),
            "x_node": ("x_node", np.arange(nx) * dx, periodic),
            "z": ("z", (np.arange(nz) + 0.5) * dz, {"axis": "Z"}),
            "z_node": ("z_node", np.arange(nz + 1) * dz, {"axis": "Z"}),
            "time": 25.0,
        },
    )


def scattered(ensemble, count, variables=None, seed=1):
    """Observations anywhere between the first and the last points of the first field."""
    rng = np.random.default_rng(seed)
    variables = variables or list(ensemble.data_vars)
    dims = [dim for dim in ensemble[variables[0]].dims if dim != "member"]
    spans = {dim: (ensemble[dim].values.min(), ensemble[dim].values.max()) for dim in dims}
    return pd.DataFrame(
        {
            "variable": rng.choice(variables, count),
            **{column(dim): rng.uniform(*span, count) for dim, span in spans.items()},
            "value": rng.normal(0, 2, count),
            "error_std": rng.uniform(0.3, 1.5, count),
        }
    )


def table(*rows, columns="variable x z value error_std"):
    return pd.DataFrame(list(rows), columns=columns.split())


def assert_close(actual, expected, tolerance=1e-10):
    xr.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def great_circle(lon, lat, other_lon, other_lat):
    """In km, by Vincenty's formula for a sphere."""
    a, b, gap = np.radians(lat), np.radians(other_lat), np.radians(other_lon - lon)
    across = np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(gap)
    along = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(gap)
    return 6371 * np.arctan2(np.hypot(np.cos(b) * np.sin(gap), across), along)
