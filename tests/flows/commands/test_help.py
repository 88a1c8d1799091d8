import re
import shlex
from importlib.metadata import version

import pytest
from typer.main import get_command

from da_cycler.config.built_in import built_in
from da_flows.cli import app


def commands(group, *words):
    for word, each in group.commands.items():
        if hasattr(each, "commands"):
            yield from commands(each, word)
        else:
            yield (*words, word), each


COMMANDS = dict(commands(get_command(app)))


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_each_help_has_an_example_that_parses_and_no_python(command, words):
    status, printed = command(*words, "--help")
    assert status == 0 and not re.search(r"[{<]\w", printed), printed
    examples = re.findall(r"^ +cycler (.*)", printed.partition("Example:")[2], re.M)
    assert examples
    for example in map(shlex.split, examples):
        assert tuple(example[: len(words)]) == words
        COMMANDS[words].make_context("cycler", example[len(words) :])


def test_run_lists_the_built_in_names(command):
    printed = command("run", "--help")[1]
    assert "gravity_wave" in built_in() and all(name in printed for name in built_in())


def test_version(command):
    assert command("--version") == (0, f"da-cycler {version('da-cycler')}\n")
