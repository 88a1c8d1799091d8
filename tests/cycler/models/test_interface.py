"""A model that has nothing to do with the paper's goes through the same cycle."""

import re
from typing import ClassVar

import numpy as np
import pytest
import xarray as xr

from da_cycler import open_run
from da_cycler.config.by_model import BlendedConfig
from da_cycler.models import MODELS
from da_cycler.models.interface import FieldInfo, Model, State
from da_cycler.report.status import status
from da_cycler.store.records import read_record, write_record
from experiments import run_here, tiny

SHAPES = {
    "line": {"x": 9},
    "sheet": {"row": 5, "x": 9},
    "block": {"z": 4, "row": 5, "x": 9},
}


class Drift(Model):
    """Waves that move one cell along x in each forecast. One point of the sheet is masked."""

    description = "drifting waves"
    fields: ClassVar = {
        name: FieldInfo(tuple(sizes), tuple(sizes.values()), "K", "", name)
        for name, sizes in SHAPES.items()
    }
    coordinates: ClassVar = {
        "x": (("x",), np.arange(9.0), {"axis": "X", "modulo": 9.0}),
        "row": (("row",), np.arange(5.0), {"axis": "Y"}),
        "z": (("z",), np.arange(4.0), {"axis": "Z"}),
    }

    def locate(self, name, points):
        field = self.fields[name]
        return dict(
            zip(field.dims, np.array(np.unravel_index(points, field.shape), float), strict=True)
        )

    def read_observations(self, path, network):
        raise NotImplementedError

    def read(self, path):
        record = read_record(path)
        fields = {name: record.arrays[name] for name in SHAPES}
        return State(fields, record.attributes["time"], record.attributes["made_from"])

    def write(self, out, fields, time):
        variables = {name: (self.fields[name].dims, q, {}) for name, q in fields.items()}
        write_record(out, variables, {"time": time})

    def origin(self, member):
        return [member]

    def settings(self, spec):
        return []

    def initialise(self, member, out):
        wave = 280 + (1.5 if member is None else 2 * member) * np.sin(np.arange(9) * 2 * np.pi / 9)
        fields = {name: wave + np.zeros(field.shape) for name, field in self.fields.items()}
        fields["sheet"][0] = np.nan
        self.write(out, fields, 0.0)

    def forecast(self, spec, start, times, files):
        fields = {name: np.roll(q, 1, -1) for name, q in self.read(start).fields.items()}
        self.write(files[spec.until], fields, spec.until)
        yield State(fields, spec.until)

    def as_ensemble(self, states):
        fields = {
            name: (("member", *field.dims), np.stack([state.fields[name] for state in states]))
            for name, field in self.fields.items()
        }
        return xr.Dataset(fields, self.coordinates)

    def write_analysis(self, analysis, forecasts, outputs):
        for member, out in enumerate(outputs):
            fields = {name: analysis[name].values[member] for name in SHAPES}
            self.write(out, fields, forecasts[member].time)
        return []


@pytest.fixture
def drifted(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, BlendedConfig, Drift)
    config = tiny("arms=[noda, da]", "observations.fraction=0.5")
    observations = config.observations.model_copy(update={"variables": ["sheet", "block"]})
    config = config.model_copy(update={"observations": observations})
    monkeypatch.setattr("da_cycler.store.run_directory.stored_config", lambda *_: job_config[0])
    job_config = [config.model_copy(update={"seed": 1})]
    return run_here(config, tmp_path, report=True).run.root


def test_fields_on_any_dimensions_are_cycled_scored_and_opened(drifted):
    run = open_run(drifted)
    assert status(drifted)["complete"]
    assert run.forecast["block"].dims == ("arm", "cycle", "member", "z", "row", "x")
    scores = run.scores.query("cycle == 3 and stage == 'forecast'").set_index(["arm", "variable"])
    for name in SHAPES:
        error = (run.forecast[name] - run.truth[name]).isel(cycle=-1)
        for arm in "noda", "da":
            rmse = float((error.sel(arm=arm) ** 2).mean() ** 0.5)
            assert scores.loc[(arm, name), "rmse"] == pytest.approx(rmse)
        assert scores.loc[("da", name), "rmse"] < scores.loc[("noda", name), "rmse"] / 5


def test_the_report_maps_one_to_three_dimensions(drifted, visit):
    page = visit(drifted / "report.html", 1280)
    assert not re.search(r"\bnan\b", page.inner_text("body"))
    image = page.locator("[data-owner=da] img")
    for layer, rows, up in [
        ("line, member 0", 3, "cycle"),
        ("sheet, ensemble mean", 5, "row"),
        ("ensemble mean − truth, in block, at z = 3", 5, "row"),
    ]:
        page.get_by_label("quantity").select_option(layer)
        assert image.evaluate("i => i.decode().then(() => [i.naturalWidth, i.naturalHeight])") == [
            9,
            rows,
        ]
        assert up in page.inner_text("[data-owner=da] .z")
