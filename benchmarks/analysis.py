"""The speed and memory of the LETKF, as ratios within one run.

    python benchmarks/analysis.py [nedas] [scaling] [threads] [million] [columns] [eigh] [grids]

With no argument it runs them all. `nedas` needs the package NEDAS.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import xarray as xr

from da_letkf import Settings, analyse, compile_kernels
from da_letkf.filter.tapers import gaspari_cohn, gaussian

FIELDS = ["rho", "rho_u", "rho_w", "P", "pi_prime"]
SIZE = 11


def random_ensemble(members, nz, nx, seed=0):
    rng = np.random.default_rng(seed)
    fields = {f: (("member", "z", "x"), rng.standard_normal((members, nz, nx))) for f in FIELDS}
    sizes = {"x": nx, "z": nz}
    axes = {d: (d, np.arange(n) + 0.5, {"axis": d.upper(), "modulo": n}) for d, n in sizes.items()}
    return xr.Dataset(fields, axes)


def random_observations(nz, nx, count, together):
    """`count` observations at grid points, `together` fields at each."""
    rng = np.random.default_rng(1)
    points = np.tile(rng.choice(nz * nx, count // together, replace=False), together)
    return pd.DataFrame(
        {
            "variable": np.repeat(FIELDS[1 : 1 + together], count // together),
            "x": points % nx + 0.5,
            "z": points // nx + 0.5,
            "value": rng.standard_normal(count),
            "error_std": 0.5,
        }
    )


def case(members, nz=64, nx=64):
    """As in the vortex experiment: both momenta at a tenth of the points, so 820 at 64 × 64."""
    return random_ensemble(members, nz, nx), random_observations(nz, nx, 820 * nz * nx // 4096, 2)


def medians(*jobs, repeats=7, clock=time.process_time):
    """The jobs take turns, so that a busy spell slows them alike."""
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, taken in zip(jobs, times, strict=True):
            start = clock()
            job()
            taken.append(clock() - start)
    return [statistics.median(taken) for taken in times]


def report(what, detail, ratio, target, at_least):
    met = ratio >= target if at_least else ratio <= target
    goal = f"{'at least' if at_least else 'at most'} {target:g}"
    print(f"{what}: {detail}; ratio {ratio:.2f} ({goal}: {'met' if met else 'MISSED'})", flush=True)


def nedas_job(ensemble, observations):
    """NEDAS's kernel on each point in turn, with that point's observations made ready."""
    from NEDAS.assim_tools.assimilators.ETKF.core import local_analysis_main
    from NEDAS.assim_tools.localization.distance_based import step_func

    members, nz, nx = ensemble["rho"].shape
    z, x = (observations[axis].to_numpy().astype(int) for axis in "zx")
    stacked = ensemble.to_dataarray().values
    observed = stacked[observations["variable"].map(FIELDS.index), :, z, x].T
    value, error = observations["value"].to_numpy(), observations["error_std"].to_numpy()
    prior = np.ascontiguousarray(stacked.reshape(len(FIELDS), members, -1).T)

    ready = numba.typed.List()
    for j, i in np.ndindex(nz, nx):
        a, b = (x - i + nx // 2) % nx - nx // 2, (z - j + nz // 2) % nz - nz // 2
        weight = gaussian(a * a + b * b, SIZE) * (np.maximum(abs(a), abs(b)) < SIZE / 2)
        near = weight > 0
        # NEDAS squares its factor.
        local = observed[:, near].copy(), value[near], error[near], np.sqrt(weight[near])
        zeros, ones = np.zeros(near.sum()), np.ones(near.sum())
        ready.append((*local, zeros, ones, np.ones((near.sum(), len(FIELDS)))))

    # The loop is compiled too, so that NEDAS pays nothing for calls from Python.
    @numba.njit
    def sweep(state, ready, eigen):
        level, rotation = np.zeros(state.shape[2]), np.eye(state.shape[1])
        for point in range(len(ready)):
            y, value, error, factor, zeros, ones, impact = ready[point]
            local_analysis_main(
                *(state[point], y, value, error, factor),
                *(level, zeros, ones, step_func, level, zeros, ones, step_func),
                *(impact, rotation, eigen),
            )
        return state

    return lambda eigen: sweep(prior.copy(), ready, eigen).T.reshape(stacked.shape)


def against_nedas(members, target):
    ensemble, observations = case(members)
    theirs = nedas_job(ensemble, observations)
    ours = analyse(ensemble, observations).ensemble.to_dataarray().values
    np.testing.assert_allclose(ours, theirs(True), rtol=0, atol=1e-10)
    own, eigen, svd = medians(
        lambda: analyse(ensemble, observations), lambda: theirs(True), lambda: theirs(False)
    )
    detail = f"{own * 1e3:.1f} ms; NEDAS {eigen * 1e3:.0f} ms (eigen), {svd * 1e3:.0f} ms (svd)"
    report(f"analysis, {members} members", detail, min(eigen, svd) / own, target, at_least=True)


def nedas():
    try:
        import NEDAS  # noqa: F401
    except ImportError as error:
        print(f"analysis against NEDAS: skipped, as it cannot be imported ({error})")
        return
    against_nedas(10, 8)
    against_nedas(40, 5)


def allocated(arguments):
    tracemalloc.start()
    analyse(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling():
    usual, large = case(10), case(10, 160, 256)
    one, ten = medians(lambda: analyse(*usual), lambda: analyse(*large))
    report("10 × the size, time", f"{one * 1e3:.1f} to {ten * 1e3:.0f} ms", ten / one, 12, False)
    one, ten = allocated(usual), allocated(large)
    report("10 × the size, memory", f"{one / 1e6:.0f} to {ten / 1e6:.0f} MB", ten / one, 12, False)


def threads():
    large = case(20, 320, 640)
    jobs = [lambda n=n: analyse(*large, threads=n) for n in (1, 2)]
    one, two = medians(*jobs, repeats=5, clock=time.perf_counter)
    detail = f"{one:.2f} s on one, {two:.2f} s on two"
    report("2 threads, 640 × 320, 20 members", detail, one / two, 1.6, at_least=True)


def show(what, detail, ratio):
    print(f"{what}: {detail}; ratio {ratio:.2f}", flush=True)


def scattered(count, **axes):
    """Observations of the field `a`, anywhere within these axes."""
    rng = np.random.default_rng(1)
    places = {name: rng.uniform(axis[0], axis[-1], count) for name, axis in axes.items()}
    value = rng.standard_normal(count)
    return pd.DataFrame({"variable": "a", **places, "value": value, "error_std": 0.5})


def column_jobs(spacing):
    rng, settings = np.random.default_rng(0), Settings(localisation={"radius": 200})
    axes = {"lat": (np.arange(100) - 49.5) * spacing, "lon": np.arange(120) * spacing}
    table = scattered(3000, **axes).assign(depth=0.0)
    for levels in 50, 2:
        field = ("member", "depth", "lat", "lon"), rng.standard_normal((40, levels, 100, 120))
        ensemble = xr.Dataset({"a": field}, {"depth": np.arange(levels) * 10.0, **axes})
        yield partial(analyse, ensemble, table, settings)


def columns():
    """The finer the grid, the more observations a column has, and the less its levels count."""
    for spacing in 0.1, 0.25:
        deep, shallow = medians(*column_jobs(spacing), repeats=5)
        what = (
            f"50 levels, 40 members, 120 × 100 points {spacing}° apart, 3000 surface observations, "
            "radius 200 km, no vertical localisation"
        )
        show(what, f"{deep:.2f} s; the same with 2 levels {shallow:.2f} s", deep / shallow)


def eigh_seconds(values, table, radius, rows):
    """NumPy's analysis of these rows of the grid, and the time of its Gram matrix, eigh and root.

    Each row is a batch, padded to its largest number of observations. Making it ready is free.
    """
    members, _, nx = values.shape
    y, x = (table[axis].to_numpy().astype(int) for axis in "yx")
    observed = values[:, y, x].T
    mean = observed.mean(axis=1, keepdims=True)
    scaled = np.hstack([observed - mean, table[["value"]].to_numpy() - mean])
    scaled /= table[["error_std"]].to_numpy() * np.sqrt(members - 1)
    seconds, analysis = 0.0, []
    for row in rows:
        weights = gaspari_cohn((y - row) ** 2.0 + (x - np.arange(nx)[:, None]) ** 2, 2 * radius)
        local = np.argsort(-weights)[:, : np.count_nonzero(weights, axis=1).max()]
        ready = scaled[local] * np.sqrt(np.take_along_axis(weights, local, 1))[..., None]
        S, d = ready[..., :-1].copy(), ready[..., -1:]
        start = time.process_time()
        eigenvalues, vectors = np.linalg.eigh(S.mT @ S)
        root = vectors / np.sqrt(1 + eigenvalues[:, None]) @ vectors.mT
        seconds += time.process_time() - start
        centre = values[:, row].mean(axis=0)
        W = root + root @ (root @ (S.mT @ d))
        analysis.append(centre + np.einsum("kp,pkj->jp", values[:, row] - centre, W))
    return np.stack(analysis, axis=1), seconds


def eigh():
    """NumPy takes every eighth row of the grid, and its time counts eight times."""
    n, rng, rows = 128, np.random.default_rng(0), range(4, 128, 8)
    y, x = np.divmod(rng.choice(n * n, n * n // 5, replace=False), n)
    table = scattered(len(x)).assign(x=x * 1.0, y=y * 1.0)
    settings = Settings(localisation={"radius": 16})
    for members in 40, 100:
        values, cells = rng.standard_normal((members, n, n)), np.arange(n) * 1.0
        ensemble = xr.Dataset({"a": (("member", "y", "x"), values)}, {"y": cells, "x": cells})
        times = []
        for _ in range(3):
            start = time.process_time()
            ours = analyse(ensemble, table, settings).ensemble["a"].values
            taken = time.process_time() - start
            theirs, seconds = eigh_seconds(values, table, 16, rows)
            times.append((taken, seconds * n / len(rows)))
        np.testing.assert_allclose(ours[:, rows], theirs, rtol=0, atol=1e-10)
        own, numpy = np.median(times, axis=0)
        what = (
            "one field, 128 × 128, a fifth of the points observed, radius 16 cells, "
            f"{members} members"
        )
        detail = f"{own:.2f} s; NumPy's batched Gram matrix, eigh and root {numpy:.2f} s"
        show(what, detail, numpy / own)


def grid_jobs(members, cells):
    """The same points and observations as a rectilinear grid, a curvilinear one and a mesh."""
    n, rng = 128, np.random.default_rng(0)
    degrees = np.arange(n) * 0.1
    lon, lat = np.meshgrid(degrees, degrees)
    table = scattered(n * n // 5, lon=degrees, lat=degrees)
    values, order = rng.standard_normal((members, n, n)), rng.permutation(n * n)
    ensembles = [
        xr.Dataset({"a": (("member", "lat", "lon"), values)}, {"lat": degrees, "lon": degrees}),
        xr.Dataset(
            {"a": (("member", "j", "i"), values)},
            {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)},
        ),
        xr.Dataset(
            {"a": (("member", "cell"), values.reshape(members, -1)[:, order])},
            {"lon": ("cell", lon.ravel()[order]), "lat": ("cell", lat.ravel()[order])},
        ),
    ]
    settings = Settings(localisation={"radius": 11.1 * cells})
    return [partial(analyse, ensemble, table, settings) for ensemble in ensembles]


def grids():
    for members, cells in (10, 6), (40, 16), (100, 16):
        plain, *others = medians(*grid_jobs(members, cells), repeats=7 if members < 20 else 3)
        for kind, taken in zip(("a curvilinear grid", "a mesh"), others, strict=True):
            what = f"{kind} of 128 × 128 points, radius {cells} cells, {members} members"
            show(what, f"{taken:.3f} s; the rectilinear grid {plain:.3f} s", taken / plain)


def million():
    members, n = 20, 1000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [folder / f"member_{k:02}.nc" for k in range(members)]
        for k, file in enumerate(files):
            random_ensemble(1, n, n, seed=k).squeeze("member").to_netcdf(file)
        random_observations(n, n, 100_000, 2).to_csv(folder / "obs.csv", index=False)
        options = ["--obs", folder / "obs.csv", "--out", folder / "out"]
        command = [sys.executable, "-m", "da_flows", "analyse", *files, *options]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        raise SystemExit("cycler analyse failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    size = members * len(FIELDS) * n * n * 8
    detail = (
        f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), "
        f"{peak / 1e6:.0f} MB at most for an ensemble of {size / 1e6:.0f} MB"
    )
    report("cycler analyse, a million points", detail, peak / size, 3, at_least=False)


if __name__ == "__main__":
    # A child's peak memory counts its parent's at the fork, so `million` goes first.
    benchmarks = {
        job.__name__: job for job in (million, nedas, scaling, threads, columns, eigh, grids)
    }
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        raise SystemExit(f"unknown: {', '.join(unknown)}; choose from {', '.join(benchmarks)}")
    compile_kernels()
    for name, job in benchmarks.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            job()
