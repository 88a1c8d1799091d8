"""The deployments' forms, the configs that they stand for, and `serve --configs`."""

import json
import os
import shutil
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from uuid import uuid4

import pytest
from prefect.client.schemas.objects import DeploymentSchedule
from prefect.utilities.schema_tools.validation import validate

from da_cycler import InputError, load_config
from da_cycler.config.built_in import built_in
from da_cycler.config.loading import WrittenConfig
from da_cycler.forms.changes import short_keys
from da_cycler.forms.schemas import form
from da_cycler.section import Section, flatten
from da_flows.deployments.definitions import TOOLS, deployments, read_configs
from da_flows.deployments.parameters import config_for, parameters_of, unpacked
from da_flows.deployments.schedule_checks import check
from da_flows.deployments.site import Site
from da_flows.ui_wording import for_the_ui

TUNED = load_config("vortex_tuned").model_dump(mode="json")
OWN = """
model:
  function: m.py:forecast
  parameters: {nu: 1.0e+20, big: 1.0e+23, drag: 2.0, n: 2, on: true, word: "true", mix: [1.0, 2.0],
               layers: {surface: 1, mid: 2, deep: 3}, odd: {z.z: 1.0, "7": 1}}
ensemble: {files: start.nc, size: 2, perturb: {u: 1}}
truth: {file: start.nc}
cycling: {interval: 1, end: 1}
"""


def through_a_browser(value):
    if isinstance(value, dict):
        names = sorted(value, key=lambda name: not name.isdigit())
        return {name: through_a_browser(value[name]) for name in names}
    if isinstance(value, list):
        return list(map(through_a_browser, value))
    return int(value) if isinstance(value, float) and value % 1 == 0 and value < 1e21 else value


def through_postgres(value):
    if isinstance(value, dict):
        names = sorted(value, key=lambda name: (len(name), name))
        return {name: through_postgres(value[name]) for name in names}
    if isinstance(value, list):
        return list(map(through_postgres, value))
    return int(Decimal(repr(value))) if isinstance(value, float) and value >= 1e16 else value


def as_sent(fields):
    """What the run form sends when nobody touches it."""
    return {
        name: as_sent(field["properties"]) if field.get("properties") else field["default"]
        for name, field in fields.items()
        if field.get("properties") or "default" in field
    }


def exactly(config):
    """Unlike ==, this tells 2 from 2.0, and one order from another."""
    return repr(config.model_dump())


def boxes(fields, prefix=""):
    """Each box of a form by its dotted key, with what it holds at first."""
    found = {}
    for name, field in fields.items():
        if field.get("properties"):
            found |= boxes(field["properties"], f"{prefix}{name}.")
        else:
            found[prefix + name] = field.get("default")
    return found


def shown(config):
    fields, keys = form(config, ""), short_keys(config.model_dump(mode="json"))
    short = {key: fields[name].get("default") for name, key in keys.items() if name in fields}
    others = boxes(fields["settings"]["anyOf"][1]["properties"])
    assert not short.keys() & others.keys()
    return short | others


@pytest.mark.parametrize("name", built_in())
def test_a_form_has_each_key_once_with_the_configs_value(name):
    config = load_config(name)
    following = dict.fromkeys(["iau.window", "dfi.span", "dfi.stop_period"])
    assert shown(config) == flatten(config.model_dump(mode="json")) | following


def test_a_form_follows_a_config_of_another_shape():
    class Times(Section):
        end: float | str

    class Model(Section):
        parameters: dict[str, Any]

    class Other(Section):
        cycling: Times
        model: Model

    parameters = {"viscosity": 2e-11, "scheme": "upwind", "levels": [1, 2]}
    config = Other(cycling={"end": "2001-01-11T00:00"}, model={"parameters": parameters})
    assert shown(config) == flatten(config.model_dump(mode="json"))
    assert list(fields := form(config, "")) == ["end", "settings", "config"]
    assert fields["end"]["type"] == "string"


def test_a_users_own_model_gets_its_form():
    written = read_configs(Path(__file__).parents[3] / "examples/lorenz96")["lorenz96"]
    config, stored = written.load(), parameters_of(written)
    assert shown(config) == flatten(config.model_dump(mode="json")) | {
        "observations.variables": None
    }
    changed, _ = config_for(**stored, settings={"model": {"parameters": {"forcing": 7}}}, region=3)
    assert (changed.model.parameters["forcing"], changed.analysis.localisation.radius) == (7, 3)


@pytest.mark.parametrize("way", [through_a_browser, through_postgres, lambda value: value])
class TestTheSameConfigAsInATerminal:
    def submit(self, source, way, edit=lambda boxes: None):
        written = WrittenConfig.read(source)
        fields = form(written.load(), "")
        boxes = as_sent(fields["settings"]["anyOf"][1]["properties"])
        edit(boxes)
        return config_for(**way(parameters_of(written) | as_sent(fields) | {"settings": boxes}))

    @pytest.mark.parametrize("name", built_in())
    def test_defaults_follow_a_changed_interval(self, way, name):
        interval = load_config(name).cycling.interval / 2
        expected = load_config(name, [f"cycling.interval={interval}"])
        assert expected.iau != load_config(name).iau
        config, changes = self.submit(name, way, lambda b: b["cycling"].update(interval=interval))
        assert exactly(config) == exactly(expected)
        assert changes == [f"cycling.interval={interval:g}"]

    def test_a_default_that_is_typed_in_stays(self, way):
        def edit(boxes):
            boxes["cycling"]["interval"], boxes["iau"]["window"] = 10, 6.25

        assert load_config("vortex").iau.window == 6.25
        assert self.submit("vortex", way, edit).config.iau.window == 6.25

    def test_untouched_fields_leave_a_pasted_config_alone(self, way):
        written = WrittenConfig.read("vortex")
        sent = parameters_of(written) | as_sent(form(written.load(), "")) | {"inflation": 1.5}
        config, changes = config_for(**way(sent | {"config": "case: {kind: bubble}"}))
        assert (config, changes) == (load_config("bubble", changes), ["analysis.inflation=1.5"])

    def test_a_models_parameters_keep_their_types_and_order(self, way, tmp_path):
        (path := tmp_path / "own.yaml").write_text(OWN)
        config, changes = self.submit(path, way)
        assert (exactly(config), changes) == (exactly(load_config(path)), [])

        def edit(boxes):
            boxes["model"]["parameters"] |= {"nu": 3e20, "drag": 3.0, "n": 3, "mix": [1.0, 4.0]}
            boxes["model"]["parameters"]["odd"]["z.z"] = 5.0

        typed = ["nu=3e20", "drag=3.0", "n=3", "mix=[1.0, 4.0]", "odd={z.z: 5.0, '7': 1}"]
        expected = load_config(path, [f"model.parameters.{each}" for each in typed])
        assert exactly(self.submit(path, way, edit).config) == exactly(expected)

    def test_a_scripts_own_config(self, way, tmp_path):
        (path := tmp_path / "own.yaml").write_text(OWN)
        stored = parameters_of(WrittenConfig.read(path))
        del stored["config"]["model"]["parameters"]["n"]
        (tmp_path / "other.yaml").write_text(OWN.replace(" n: 2,", "") + "name: own")
        expected = exactly(load_config(tmp_path / "other.yaml"))
        assert exactly(config_for(**way(stored)).config) == expected


def test_a_script_may_reorder_a_mapping_pin_a_default_and_send_text(tmp_path):
    (path := tmp_path / "own.yaml").write_text(OWN)
    stored = parameters_of(WrittenConfig.read(path))
    stored["config"]["model"]["parameters"]["layers"] = {"deep": 3, "mid": 2, "surface": 1}
    assert list(config_for(**stored).config.model.parameters["layers"]) == [
        "deep",
        "mid",
        "surface",
    ]
    vortex, window = parameters_of(WrittenConfig.read("vortex")), load_config("vortex").iau.window
    settings = {"name": "n", "model": {"cfl": 0.4}, "analysis": {}, "cycling": {"interval": 50}}
    pinned = config_for(**vortex, settings=settings | {"iau": {"window": window}})
    assert pinned.config.iau.window == window
    assert config_for(**vortex | {"config": "case: {kind: bubble}"}).config == load_config("bubble")


def test_a_schedules_config_needs_neither_its_file_nor_its_folder(tmp_path, monkeypatch):
    (tmp_path := tmp_path / "100%25 sure").mkdir()
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "own.yaml").write_text(OWN)
    expected = load_config("own.yaml", ["truth.file=t.nc", "cycling.end=3"])
    stored = parameters_of(WrittenConfig.read("own.yaml", ["truth.file=t.nc"]))
    path.unlink()
    monkeypatch.chdir(tmp_path.parent)
    assert config_for(**stored, end=3) == (
        expected,
        ["truth.file=t.nc", "cycling.end=3"],
    )


def test_a_folder_whose_name_is_not_utf8_can_be_stored(tmp_path, monkeypatch):
    (folder := tmp_path / os.fsdecode(b"L\xe4ufe")).mkdir()
    monkeypatch.chdir(folder)
    stored = json.dumps(parameters_of(WrittenConfig.read("vortex")), ensure_ascii=False).encode()
    assert unpacked(json.loads(stored)["written"]).cwd == str(folder)
    site = Site(runs=folder / "runs", cwd=folder)
    assert Site.model_validate_json(site.model_dump_json()) == site


def test_a_schedule_is_hopeless_only_if_no_mended_file_could_save_it(tmp_path):
    def checked(source, **changes):
        deployment = SimpleNamespace(name="x", entrypoint="flows.experiment", parameters=source)
        schedule = DeploymentSchedule(id=uuid4(), schedule={"interval": 60}, parameters=changes)
        return check(deployment, schedule)

    example = Path(__file__).parents[3] / "examples/density_current"
    stored = parameters_of(
        WrittenConfig.read(shutil.copytree(example, tmp_path / "a") / "twin.yaml")
    )
    assert not checked(stored).fault and checked(stored, end=1e-3).is_hopeless
    (tmp_path / "a/density_current.py").unlink()
    assert "density_current.py" in checked(stored).fault and not checked(stored).is_hopeless


def test_a_large_config_is_stored_once_or_refused(tmp_path):
    def with_table(size):
        (tmp_path / "big.yaml").write_text(OWN.replace("n: 2", f"n: {'x' * size}"))
        return WrittenConfig.read(tmp_path / "big.yaml")

    stored = parameters_of(written := with_table(260_000))
    assert config_for(**stored).config == written.load()
    with pytest.raises(InputError, match=r"big\.yaml: takes 600 kB.*from-file"):
        parameters_of(with_table(600_000))


def test_an_empty_field_changes_nothing():
    assert config_for(TUNED, [""], arms=[], observed=[], end="") == (
        load_config("vortex_tuned"),
        [],
    )


def test_the_tools_forms_have_titles_and_one_box_each():
    for offer in deployments():
        fields = offer._parameter_openapi_schema.properties
        for name, field in fields.items() if offer.name in TOOLS else ():
            assert field["title"] != name and field["description"] and "anyOf" not in field


@pytest.mark.parametrize(
    ("terminal", "ui"),
    [
        ("vortex (--set): seed = -1: too low", "vortex: seed = -1: too low"),
        ("--vary a=: should look like b", "Vary a=: should look like b"),
        ("--arm, --cycle and --member must", "Arm, Cycle and Member must"),
        ("model.command = m --member 1: no m", "model.command = m --member 1: no m"),
        ("/my--set/a: is taken; choose another --out", "/my--set/a: is taken; start a new run"),
        ("Go on:\n  cycler run c --out r --set a=2", "Go on:\n  cycler run c --out r --set a=2"),
    ],
)
def test_the_ui_names_fields_in_place_of_flags(terminal, ui):
    assert for_the_ui(terminal) == ui


def test_a_deployment_has_no_default_that_could_override_a_config():
    for offer in deployments():
        assert offer.parameters.keys() <= {"config", "written"}
        if offer.parameters:
            schema = offer._parameter_openapi_schema.model_dump(exclude_unset=True)
            assert not validate({"config": TUNED}, schema)
            assert not validate({"arms": [], "observed": []}, schema)
            assert validate({"config": TUNED, "members": 1}, schema)


@pytest.mark.parametrize(
    ("parameters", "setting"),
    [
        ({"members": 4}, "ensemble.size=4"),
        ({"seed": 0}, "seed=0"),
        ({"end": 50}, "cycling.end=50"),
        ({"arms": ["da"]}, "arms=[da]"),
        ({"observed": ["P"]}, "observations.variables=[P]"),
        ({"inflation": 1}, "analysis.inflation=1"),
        ({"region": 5}, "analysis.localisation.size=5"),
        ({"settings": ["analysis.localisation.size=null"]}, "analysis.localisation.size=null"),
        ({"settings": {"analysis": {"update": "observed"}}}, "analysis.update=observed"),
    ],
)
def test_a_changed_value_changes_only_itself(parameters, setting):
    expected = load_config("vortex_tuned", [setting]), [setting]
    assert config_for(TUNED, **parameters) == expected
    assert config_for(**parameters_of(WrittenConfig.read("vortex_tuned")), **parameters) == expected


def test_bad_values_are_named():
    with pytest.raises(InputError, match="Did you mean cfl"):
        config_for(TUNED, ["model.cfk=1"])


def test_a_folder_of_configs(tmp_path, command):
    good = "case: {kind: bubble, nx: 20}\n"
    (tmp_path / "coarse one.YML").write_text(good, encoding="utf-16")
    (tmp_path / "._coarse.yaml").write_bytes(b"\0\5")
    (tmp_path / "notes.txt").write_text("no config")
    (tmp_path / "bubble.yaml").write_bytes(built_in()["bubble"].read_bytes())
    offers = {offer.name: offer for offer in deployments(read_configs(tmp_path))}
    assert offers["coarse one"].parameters["config"]["case"]["nx"] == 20

    bad = {"vortex.yaml": good, "rerun.yaml": good, "coarse one.yaml": good, "50%.yaml": good}
    bad |= {"typo.yaml": good + "sead: 1"}
    for name, text in bad.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError) as refusal:
        read_configs(tmp_path)
    assert all(f"{tmp_path / name}: " in str(refusal.value) for name in bad)
    (tmp_path / "empty").mkdir()
    for name, word in ("empty", "holds no"), ("absent", "No such"), ("notes.txt", "Not a dir"):
        code, printed = command("serve", "--configs", tmp_path / name)
        assert code == 2 and word in printed
