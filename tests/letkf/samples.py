"""Small ensembles shaped like real models' files.

Three members lie 1 below, at and 1 above each field's mean, so an observation with an error of 1
draws the mean at its own place half-way to itself.
"""

import io
import shutil
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from da_letkf import Members, Settings, Summary, analyse, analyse_files

LON, LAT = np.arange(20.0, 28), np.arange(-3.0, 3)
REGION = {
    "lon": ("lon", LON, {"units": "degrees_east"}),
    "lat": ("lat", LAT, {"units": "degrees_north"}),
}
FLAT = np.zeros((len(LAT), len(LON)))
NEAR = {"radius": 250}


def members(state, *fields):
    """The state three times, with spread in these fields, or else in all."""
    states = [state.copy(deep=True) for _ in range(3)]
    for shift, each in zip((-1, 0, 1), states, strict=True):
        for name in fields or state.data_vars:
            each[name].values[...] += shift
    return states


def surface(value=290.0, name="t", **attrs):
    return xr.Dataset({name: (("lat", "lon"), FLAT + value, attrs)}, REGION)


def layered(name, levels, profile, **attrs):
    values = np.reshape(profile, (-1, 1, 1)) + FLAT
    coordinate = {name: (name, np.array(levels, float), attrs)}
    return xr.Dataset({"t": ((name, "lat", "lon"), values)}, REGION | coordinate)


def skewed(ny=7, nx=9, west=176.0):
    """Longitudes and latitudes of a bent and turned grid across the date line."""
    j, i = np.indices((ny, nx), dtype=float)
    lon = west + 0.9 * i - 0.3 * j + 0.01 * i * j
    return (lon + 180) % 360 - 180, 30 + 0.2 * i + 0.7 * j + 0.01 * i * i


def spiral(count):
    """Longitudes and latitudes spread evenly over the globe, with no neighbour next in number."""
    n = np.arange(count)
    return n * 137.508 % 360, np.degrees(np.arcsin(np.linspace(-1, 1, count + 2)[1:-1]))


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")))


@dataclass
class Result:
    summary: Summary
    feedback: pd.DataFrame
    before: xr.Dataset  # the middle member, which is the mean
    after: xr.Dataset

    @property
    def fates(self):
        return list(self.feedback["fate"])

    @property
    def forecast(self):
        return self.feedback["forecast"].to_numpy()

    @property
    def warnings(self):
        return " ".join(self.summary.warnings)

    def increment(self, name="t"):
        return (self.after[name] - self.before[name]).values


def save(folder, states, **options):
    paths = [folder / f"m{k}.nc" for k in range(len(states))]
    for state, path in zip(states, paths, strict=True):
        state.to_netcdf(path, **options)
    return paths


def run(folder, states, observations, localisation=NEAR, **settings):
    """Analyse files. `observations` is files, or text with " / " between its lines.

    The parts that a cycling run uses must give the same, through a table of floats and texts.
    """
    paths, settings = save(folder, states), Settings(localisation=localisation, **settings)
    if isinstance(observations, str):
        (folder / "obs.csv").write_text(observations.replace(" / ", "\n"), encoding="utf-8")
        observations = folder / "obs.csv"
    out = folder / f"out{len(list(folder.glob('out*')))}"
    summary = analyse_files(paths, observations, out, settings)
    feedback = pd.read_csv(summary.feedback)

    files = Members(paths, settings)
    stored = files.observations(observations).astype({"row": float})
    stored.attrs = {}
    parts = analyse(files.read(), stored, settings)
    assert list(parts.feedback["fate"]) == list(feedback["fate"])
    np.testing.assert_allclose(parts.feedback["analysis"], feedback["analysis"], rtol=1e-6)
    assert len(parts.warnings) == len(summary.warnings)

    check_same_in_pieces(paths, observations, summary, settings)

    before, after = (
        xr.load_dataset(each[1], decode_times=False) for each in (paths, summary.files)
    )
    return Result(summary, feedback, before, after)


def contents(path):
    """All that a file holds, but for when it was made."""
    data = xr.load_dataset(path, decode_cf=False)
    data.attrs["history"] = data.attrs["history"].split(" da-cycler: ")[-1]
    return data


def check_same_in_pieces(paths, observations, whole, settings, memory="8kB", **options):
    """Analyse again with next to no memory, and compare with the summary `whole`."""
    out = whole.feedback.parent.with_name(f"pieces_of_{whole.feedback.parent.name}")
    limited = settings.model_copy(update={"memory": memory})
    pieces = analyse_files(paths, observations, out, limited, **options)
    for ours, theirs in zip(pieces.files, whole.files, strict=True):
        xr.testing.assert_identical(contents(ours), contents(theirs))
    assert pieces.feedback.read_text() == whole.feedback.read_text()
    assert [text for text in pieces.warnings if "analysis.memory" not in text] == whole.warnings
    shutil.rmtree(out)


def peak(increment):
    return tuple(map(int, np.unravel_index(np.nanargmax(increment), increment.shape)))


def noisy(folder, members=6, shape=(4, 20, 30), **encoding):
    """Files of a random t with levels and land, a random h without levels, and observations."""
    random, (nz, ny, nx) = np.random.default_rng(0), shape
    coordinates = {
        "depth": ("depth", 10.0 * np.arange(nz), {"units": "m", "positive": "down"}),
        "lat": ("lat", 0.5 * np.arange(ny), {"units": "degrees_north"}),
        "lon": ("lon", 0.5 * np.arange(nx), {"units": "degrees_east"}),
    }
    states = []
    for _ in range(members):
        t, h = random.normal(size=shape), random.normal(size=shape[1:])
        t[1:, :3, :5] = np.nan
        fields = {"t": (tuple(coordinates), t), "h": (("lat", "lon"), h)}
        states.append(xr.Dataset(fields, coordinates))
    places = {name: random.uniform(0, each[1][-1], 150) for name, each in coordinates.items()}
    values = {"variable": "t", "value": random.normal(size=150), "error_std": 0.7}
    pd.DataFrame(values | places).to_csv(folder / "obs.csv", index=False)
    return save(folder, states, encoding={"t": encoding}), folder / "obs.csv"
