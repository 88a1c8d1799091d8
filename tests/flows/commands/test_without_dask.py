"""`make run` installs no Dask."""

import socket
import sys

import pytest

from own_models import ring


@pytest.mark.parametrize("words", [["run", "ring.yaml"], ["serve", "--port", "0"]], ids=" ".join)
def test_the_option_says_what_to_install(command, tmp_path, monkeypatch, words):
    ring(tmp_path, "function")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "da_flows.workers.cluster", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as ours:
        status, printed = command(*words, "--dask", f"127.0.0.1:{ours.getsockname()[1]}")
    assert status == 2 and "`make install`" in " ".join(printed.split())
