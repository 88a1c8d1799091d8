"""The deployments' forms, the names of their runs, and `serve --configs`, without a server."""

from pathlib import Path
from typing import Any

import pytest
from prefect.utilities.names import generate_slug
from prefect.utilities.schema_tools.validation import validate

from da_cycler import InputError, load_config
from da_cycler.config.built_in import built_in
from da_cycler.section import Section, flatten
from da_flows.deployments.form import filled_in, form, short_keys
from da_flows.deployments.names import is_random, name_of
from da_flows.deployments.offers import deployments, read_configs

TUNED = load_config("vortex_tuned").model_dump(mode="json")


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
    assert shown(config) == flatten(config.model_dump(mode="json"))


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
    config = read_configs(Path(__file__).parents[3] / "examples/lorenz96")["lorenz96"]
    values = config.model_dump(mode="json")
    assert shown(config) == flatten(values) and filled_in(values) == config
    changed = filled_in(values, {"model": {"parameters": {"forcing": 7}}}, region=3)
    assert (changed.model.parameters["forcing"], changed.analysis.localisation.radius) == (7, 3)


def test_a_deployment_has_no_default_that_could_override_a_config():
    for offer in deployments():
        assert offer.parameters.keys() <= {"config"}
        if offer.parameters:
            schema = offer._parameter_openapi_schema.model_dump(exclude_unset=True)
            assert not validate({"config": TUNED}, schema)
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
    assert filled_in(TUNED, **parameters) == load_config("vortex_tuned", [setting])
    assert name_of("experiment", {"config": TUNED} | parameters) == f"vortex_tuned ({setting})"


def test_bad_values_are_named():
    with pytest.raises(InputError, match="Did you mean cfl"):
        filled_in(TUNED, ["model.cfk=1"])
    assert name_of("experiment", {"config": TUNED, "end": 1}) == "experiment with bad input"


def test_only_prefects_own_names_are_replaced():
    assert all(is_random(generate_slug(2)) for _ in range(2000))
    assert is_random("Unbranded-Mudi") and is_random("Small-Ox")
    typed = "my-trial", "big-ensemble", "Small-ensemble", "Small-Ensemble", "fox", "red-fox-2"
    assert not any(map(is_random, typed))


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
