"""The names that da_flows may use."""

import ast
import subprocess
import sys
from pathlib import Path

import da_flows
from da_cycler import for_flows


def test_each_name_is_used_and_can_be_imported():
    used = {
        alias.name
        for path in Path(da_flows.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module == for_flows.__name__
        for alias in node.names
    }
    offered = {name for name, home in for_flows._HOMES.items() if "da_cycler" in home}
    assert used == offered
    assert all(getattr(for_flows, name) for name in offered)


def test_the_command_line_starts_without_numpy():
    code = "import sys, da_flows.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_module_can_be_the_first_name_that_is_asked_for():
    code = "from da_cycler.for_flows import permits; permits.granted"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
