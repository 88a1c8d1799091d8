from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from da_cycler import Experiment, InputError, load_config
from da_cycler.config.built_in import built_in

CLEAN = "name: Föhn\ncase:\n  kind: bubble\nobservations:\n  noise: 1e-3\n"


@pytest.mark.parametrize("kind", ["vortex", "bubble", "gravity_wave"])
def test_the_papers_experiments_are_the_defaults(kind):
    assert load_config(kind) == Experiment(case={"kind": kind})


def test_defaults_follow_the_case():
    bubble = Experiment(case={"kind": "bubble"}, model={"cfl": 0.3})
    assert (bubble.case.nx, bubble.model.max_dt, bubble.model.cfl) == (160, 21.69, 0.3)
    assert [bubble.cycling.time(c) for c in (0, 1, bubble.cycling.cycles)] == [0, 500, 1000]


def test_the_last_cycle_survives_rounding():
    config = load_config("vortex", ["cycling={first: 0.1, interval: 0.1, end: 0.3}"])
    assert config.cycling.cycles == 3


def test_settings_are_yaml():
    config = load_config("bubble", ["model.max_dt=null", "model.first_steps=[2, 1e-1]", "name=no"])
    assert (config.model.max_dt, config.model.first_steps, config.name) == (None, [2, 0.1], "no")


def test_given_perturbations_set_the_size():
    assert load_config("bubble", ["ensemble.perturbations=[[1], [2], [3]]"]).ensemble.size == 3


def test_a_path_is_relative_to_where_it_is_written(tmp_path, monkeypatch):
    (tmp_path / "a").mkdir()
    path = tmp_path / "a" / "c.yaml"
    path.write_text("case: {kind: vortex}\nobservations: {file: o.csv}")
    monkeypatch.chdir(tmp_path)
    assert load_config(path).observations.file == str(tmp_path / "a" / "o.csv")
    assert load_config(path).observations.variables == []
    config = load_config(path, ["observations.file=p.csv"])
    assert config.observations.file == str(tmp_path / "p.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "c.yaml").write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    config = load_config(tmp_path / "c.yaml")
    assert (config.name, config.observations.noise) == ("Föhn", 0.001)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ensemble: {size: 1}", ["ensemble.size = 1", "greater than or equal to 2"]),
        ("ensemble: {size: 1001}", ["ensemble.size = 1001", "1000"]),
        ("ensemble: {size: true}", ["ensemble.size = 'true'", "integer"]),
        ("ensemble: {sise: 4}", ["ensemble.sise = 4", "Did you mean size?"]),
        ("inflation: 1.1", ["Did you mean analysis.inflation?"]),
        ("arms: [dba]", ["arms.0 = 'dba'", "noda, da, dab", "Did you mean da"]),
        ("arms: [da, da]", ["arms", "only once"]),
        ("model: {cfl: .nan}", ["model.cfl = nan", "finite"]),
        ("model: 3", ["model = 3", "section"]),
        ("cycling: {end: 10}", ["cycling.end = 10", "cycling.first, 25"]),
        ("cycling: {interval: 1e-9}", ["at most 10000 cycles"]),
        ("truth: {perturbation: [1]}", ["truth.perturbation = [1.0]", "[x, z]"]),
        ("ensemble: {size: 3, perturbations: [[0, 0], [1, 1]]}", ["2 lists", "size = 3"]),
        ("truth: null", ["needs observations.file"]),
        ("observations: {variables: [rho_v]}", ["rho_v", "rho, rho_u, rho_w, P, pi_prime"]),
        ("seed: 1\nseed: 2", ["line 3", "duplicate"]),
        ("model:\n\tcfl: 1", ["line 3", "not tabs"]),
        ("seed: &a [*a]", ["holds itself"]),
        ("#" * 1_000_001, ["at most 1 MB"]),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            ["aliases expand"],
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_config_stops_before_any_work(tmp_path, command, text, words):
    path = tmp_path / "wrong.yaml"
    path.write_text(f"case: {{kind: vortex}}\n{text}\n")
    status, printed = command("run", path, "--out", tmp_path / "out")
    assert status == 2
    for word in [str(path), *words]:
        assert word in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["vortx"], "Did you mean vortex?"),
        (["vortex", "--set", "case.kind=buble"], "Did you mean bubble?"),
        (["vortex", "--set", "seed"], "key.path=value"),
        (["vortex", "--set", "name.x=1"], "holds a value"),
        (["bubble", "--set", "case.initial=imbalanced"], "only a balanced start"),
        (["vortex", "--set", "case={kind: vortex, nx: 100000, nz: 100000}"], "GB of memory"),
        (["bubble", "--set", "case.nx=16000", "--set", "cycling.end=450000"], "GB of disk"),
        (["vortex", "--set", "observations.file=absent.csv"], "absent.csv"),
    ],
)
def test_wrong_arguments(tmp_path, command, arguments, word):
    status, printed = command("run", *arguments, "--out", tmp_path / "out")
    assert (status, word in printed) == (2, True), printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["../../etc", "/", "..", "a/b\\c", "~", "é" * 100])
def test_a_name_is_one_folder(name):
    folder = Experiment(case={"kind": "vortex"}, name=name).folder_name
    assert "/" not in folder and folder[0] not in ".~" and len(folder.encode()) < 200


@st.composite
def spoilt(draw):
    data = built_in()["vortex"].read_bytes()
    at = draw(st.integers(450, len(data)))
    marks = st.text("&*!<:-[]{}?|>%@'\"\t\n 0.e_x", max_size=6).map(str.encode)
    return data[:at] + draw(marks | st.binary(max_size=4)) + data[at + draw(st.integers(0, 9)) :]


@settings(max_examples=200)
@given(st.binary(max_size=60) | spoilt())
def test_any_bytes_give_a_config_or_a_refusal(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_bytes(data)
    try:
        assert isinstance(load_config(path), Experiment)
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize("case", ["vortex", "bubble"])
def test_a_tuned_config_is_what_the_study_found_for_dab(case):
    found = Path(__file__).parents[3] / f"study/best/{case}_dab.yaml"
    assert load_config(f"{case}_tuned", [f"name={case}", "arms=[dab]"]) == load_config(found)
