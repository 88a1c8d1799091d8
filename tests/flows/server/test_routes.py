"""The addresses of reports, as `cycler serve` is started in one folder after another."""

import os

import pytest
from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

from da_cycler.pages.addresses import label_of
from da_cycler.store.lock import claim
from da_flows.server.connection import serve_folder
from da_flows.server.routes import announce, route_to, runs_folders

API = "http://127.0.0.1:4200/api"


@pytest.fixture(autouse=True)
def home(tmp_path):
    with temporary_settings({PREFECT_HOME: tmp_path / "home", PREFECT_API_URL: API}):
        yield


def test_only_a_running_server_that_shows_the_folder_gives_a_route(tmp_path):
    runs = tmp_path / "runs"
    announce(API, runs)
    assert route_to(runs / "a") is None
    with claim(serve_folder()):
        assert route_to(runs / "a b/@c") == "/reports/a%20b/%40c/"
        assert route_to(runs) is route_to(tmp_path / "runs2/a") is route_to(runs / "../a") is None
        with temporary_settings({PREFECT_API_URL: "http://localhost:4200/api/"}):
            assert route_to(runs / "a") == "/reports/a/"
        with temporary_settings({PREFECT_API_URL: "http://127.0.0.1:4201/api"}):
            assert route_to(runs / "a") is None


def test_a_route_stays_when_other_folders_are_served(tmp_path):
    first, second = tmp_path / "first", tmp_path / os.fsdecode(b"caf\xe9\n2")
    with claim(serve_folder()):
        (serve_folder() / "reports").write_text(f"{API}\n{first.as_uri()}")  # as released
        for runs in second, first, second:
            announce(API, runs)
            assert runs_folders() == [first, second]
            assert route_to(first / "a") == "/reports/a/"
            assert route_to(second / "a") == f"/reports/{label_of(second)}/a/"
