import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# Before NumPy loads: the suite runs in several processes at once.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"  # It is no part of the repository.


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the authors' results in ../shared/reference")
    return SHARED


@pytest.fixture(scope="session")
def real_files():
    if not (SHARED / "inputs/real").is_dir():
        pytest.skip("needs the public files in ../shared/inputs/real")
    return SHARED / "inputs/real"


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `cycler` in this process, and returns its exit status and all that it printed."""
    from da_flows.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["cycler", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return run


@pytest.fixture(scope="session")
def pristine(tmp_path_factory):
    """A small finished run. Tests that change it take `finished`, a copy."""
    from experiments import run_here, tiny

    return run_here(tiny(), tmp_path_factory.mktemp("pristine") / "run", report=True).run.root


@pytest.fixture
def finished(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "copied run")


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """Each test process has one. It also offers `small`, a user's own config."""
    from da_cycler.config.yaml_text import dump_yaml
    from experiments import tiny
    from servers import Serve

    folder = tmp_path_factory.mktemp("serve")
    (folder / "configs").mkdir()
    small = tiny("name=small", "arms=[dab]", "cycling.end=10", "analysis.localisation.radius=900")
    (folder / "configs/small.yaml").write_text(dump_yaml(small.model_dump(mode="json")))
    with Serve(folder, "--configs", "configs") as running:
        yield running


@pytest.fixture
def cluster(tmp_path):
    from servers import dask_cluster

    with dask_cluster(tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("needs Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture
def visit(browser):
    """Opens a file offline, and fails the test on a script's error or a request for the network."""
    faults, context = [], browser.new_context(offline=True)

    def open_page(path, width):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_page
    context.close()
    assert not faults
