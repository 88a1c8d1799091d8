"""The public `Experiment` stands for a config of any kind, and the source asks for no kind."""

import copy
import json
import pickle
import re
from pathlib import Path

import pytest
from pydantic import BaseModel, TypeAdapter, ValidationError

from da_cycler import Experiment, load_config
from da_cycler.models import model_of
from own_models import ring

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # as pydantic's serializer gives

ROOT = Path(__file__).parents[3]
KEYS = ["name", "seed", "case", "model", "ensemble", "truth", "cycling", "arms", "observations"]
KEYS += ["analysis", "blending", "iau", "dfi", "scores", "storage", "recovery"]
BLENDED_ONLY = ["case", "blending", "iau", "dfi"]


@pytest.fixture(params=["blended", "own"])
def config(request, tmp_path):
    return ring(tmp_path, "function") if request.param == "own" else load_config("bubble")


def test_it_makes_and_recognises_any_config(config):
    values = config.model_dump(mode="json")
    for made in (
        Experiment(**values),
        Experiment(**dict(config)),
        Experiment.model_validate(values),
        Experiment.model_validate(config),
        Experiment.model_validate_json(config.model_dump_json()),
        pickle.loads(pickle.dumps(config)),
        copy.deepcopy(config),
    ):
        assert made == config
        assert isinstance(made, Experiment) and issubclass(type(made), Experiment)
    assert not isinstance(values, Experiment) and not isinstance(config.model, Experiment)
    for wrong in {}, values | {"seed": -1}:
        with pytest.raises(ValidationError):
            Experiment(**wrong)


def test_it_is_a_field_of_a_user_s_model(config):
    class Study(BaseModel):
        first: Experiment
        others: list[Experiment]

    values = config.model_dump(mode="json")
    study = Study(first=config, others=[values])
    assert study.first is config and study.others == [config]
    assert json.loads(study.model_dump_json()) == {"first": values, "others": [values]}
    assert Study.model_validate_json(study.model_dump_json()) == study
    assert TypeAdapter(Experiment | str).validate_python(values) == config
    assert list(Study.model_json_schema()["$defs"]["Experiment"]["properties"]) == KEYS


def test_it_is_a_parameter_of_a_user_s_flow(config):
    from prefect import flow

    @flow
    def study(config: Experiment): ...

    sent = study.serialize_parameters({"config": config})
    assert study.validate_parameters(sent) == {"config": config}
    assert list(study.parameters.definitions["Experiment"]["properties"]) == KEYS


def test_the_keys_keep_their_order(tmp_path):
    assert list(Experiment.model_fields) == list(load_config("vortex").model_dump()) == KEYS
    for mode in "validation", "serialization":
        schema = Experiment.model_json_schema(mode=mode)
        assert schema["title"] == "Experiment" and list(schema["properties"]) == KEYS
    own = ring(tmp_path, "function")
    assert list(own.model_dump()) == [key for key in KEYS if key not in BLENDED_ONLY]


@pytest.mark.parametrize("key", BLENDED_ONLY)
def test_the_blended_model_s_sections_are_none_for_an_own_model(tmp_path, key):
    own = ring(tmp_path, "function")
    assert getattr(own, key) is None
    assert Experiment(**own.model_dump(), **{key: None}) == own
    with pytest.raises(ValidationError, match=key):
        Experiment(**own.model_dump(), **{key: {}})


def test_an_own_model_s_config_builds_no_blended_model(tmp_path):
    with pytest.raises(TypeError, match="your own model in place of the blended one"):
        ring(tmp_path, "function").build_model()


def test_a_user_s_subclass_is_a_class_of_its_own():
    class Noted(Experiment):
        note: str = ""

    noted = Noted(case={"kind": "bubble"}, note="mine")
    assert Noted.model_validate(noted.model_dump()) == noted and noted.note == "mine"
    assert isinstance(noted, Experiment) and not isinstance(load_config("bubble"), Noted)
    assert model_of(noted).description == "the bubble on 160 × 80 cells"


def test_only_config_and_models_ask_for_the_kind():
    """import-linter keeps the classes out of reach, but cannot see attributes or templates."""
    asks = re.compile(
        r"""config\.(case|blending|iau|dfi)\b|config, "(case|blending|iau|dfi)"|is_foreign"""
    )
    files = [
        path
        for package in ("cycler/da_cycler", "flows/da_flows")
        for path in (ROOT / package).rglob("*")
        if path.suffix in (".py", ".html")
        and path.relative_to(ROOT / package).parts[0] not in ("config", "models")
    ]
    assert any(path.name == "run.html" for path in files)
    assert not [path for path in files if asks.search(path.read_text(encoding="utf-8"))]


def test_pydantic_s_options_hold(config):
    values = config.model_dump()
    assert Experiment.model_validate(values | {"typo": 1}, extra="ignore") == config
    with pytest.raises(ValueError, match="seed"):
        Experiment.model_validate(values | {"seed": "3"}, strict=True)
