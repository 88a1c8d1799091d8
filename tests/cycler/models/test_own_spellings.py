"""A config, a template and a network of a user's own model, as people type them."""

import pytest

from da_cycler import InputError, load_config
from da_cycler.config import placeholders
from da_cycler.cycle.observation_files import left_out, read_by_cycle
from da_cycler.models import model_of
from own_models import ring

CONFIG = """
model:
  command: ocean {input}
ensemble:
  files: m*.nc
truth: {file: truth.nc}
cycling: {start: 2001-01-13, interval: 6h, end: 2001-01-14, calendar: noleap}
"""
DATED = "cycling={start: 2001-01-13, interval: 6h, end: 2001-01-14}"


def loaded(folder, old, new):
    (folder / "own.yaml").write_text(CONFIG.replace(old, new))
    return load_config(folder / "own.yaml")


@pytest.mark.parametrize(("old", "new"), [("noleap", "NOLEAP"), ("2001-01-", "2001/01/")])
def test_another_spelling_of_the_times(tmp_path, old, new):
    cycling = loaded(tmp_path, old, new).cycling
    assert (cycling.calendar, cycling.span) == ("noleap", (21600, 21600, 86400))
    assert str(cycling.moment(0)) == "2001-01-13 00:00:00"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2001-01-14", "14.01.2001", "end = 14.01.2001: should be a date such as"),
        ("2001-01-13", "01/01/13", "start = 01/01/13: should be a date such as"),
        ("2001-01-13", "0", "start = 0: should be a date such as"),
        ("ocean", "{here}/ocean", "line 3: .* needs quotes"),
        ("m*.nc", "*.nc", "line 5: .* needs quotes"),
        ("m*.nc", r'"runs\m*.nc"', "line 5: .*write paths with /"),
    ],
)
def test_a_config_is_refused_with_the_cause(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, old, new)


def test_a_command_may_go_on_in_the_next_line(tmp_path):
    config = loaded(tmp_path, "ocean {input}", "|\n    ocean \\\n      {input} \\\n    {output}")
    assert placeholders.words(config.model.command) == ["ocean", "{input}", "{output}"]


def test_a_no_break_space_parts_words_unless_it_is_quoted():
    assert placeholders.words("ocean\xa0-v\xa0#1 'a\xa0b'") == ["ocean", "-v", "#1", "a\xa0b"]


def test_a_program_may_lie_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    with pytest.raises(InputError, match="/home/ocean is not found"):
        model_of(ring(tmp_path, "command", "model.command=~/ocean {input}")).check_code()


@pytest.mark.parametrize(
    ("line", "words"),
    [("{dampng}", "the unknown placeholder"), ("}", "a brace without"), ("${damping}", r"\$")],
)
def test_a_fault_in_a_template_has_its_line(tmp_path, line, words):
    (tmp_path / "a.template").write_text(f"&run\r\n  a = {{damping}}\r\n  b = {line}\r\n/\r\n")
    config = ring(tmp_path, "command", f"model.files=[{tmp_path}/a.template]")
    with pytest.raises(InputError, match=f"a.template, line 3, has {words}"):
        model_of(config).check_code()


def network(folder, text, *settings):
    (folder / "net.csv").write_text(text)
    config = ring(folder, "function", f"observations.file={folder}/net.csv", *settings)
    return read_by_cycle(model_of(config))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("variable,x\nu,1\nu,about 2\n", "row 3: x is 'about 2'"),
        ("variable,x\nu,1\nTotal,1\n", "row 3: .*Total"),
        ("time,variable,x\n13/01/2001,u,1\n", "13/01/2001 should be a date"),
    ],
)
def test_a_faulty_network_is_not_refused_for_lacking_values(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        network(tmp_path, text, DATED)


def test_a_misnamed_column_does_not_make_a_network_in_silence(tmp_path):
    table = network(tmp_path, "Date,variable,x,obs_value,sigma,station\n2,u,1,0.5,0.1,Bern\n")
    assert left_out(table) == [
        f"The observations' column {name} is not used. If it is meant as {ours}, name it so."
        for name, ours in [("obs_value", "value"), ("Date", "time"), ("sigma", "error_std")]
    ]
    assert not left_out(network(tmp_path, "time,date,variable,x,error_std\n2,May,u,1,0.1\n"))
