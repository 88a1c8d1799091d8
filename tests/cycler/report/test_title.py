import os

import pytest

from da_cycler.cycle.plan import plan_of
from da_cycler.report.status import status
from da_cycler.report.title import Title
from da_cycler.report.writing import RunSummary
from da_cycler.store.origin import ORIGIN, Origin
from da_cycler.store.run_directory import RunDirectory


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("", "", "vortex"),
        ("vortex", "", "vortex"),
        ("vortex sweep", "sweep", "vortex sweep"),
        ("vortexes", "", "vortexes · vortex"),
        ("brave-otter", "sweep", "brave-otter · vortex: sweep"),
    ],
)
def test_a_title_names_the_experiment_once(name, kind, expected):
    assert str(Title("vortex", Origin(name=name), kind)) == expected


def test_a_stored_report_has_its_origin_but_does_not_depend_on_it(finished):
    changes = ("name=" + os.fsdecode(b"caf\xe9"), *(f"key{n}={'x' * 9999}" for n in range(20)))
    Origin(name="Mine", changes=changes, schedule="daily", flow_run_id="1").write(finished)
    RunSummary(plan_of(RunDirectory.open(finished))).write(again=True)
    page = (finished / "report.html").read_text()
    assert "<title>Mine · vortex · name=caf?, key0=x" in page and "13 more · daily</title>" in page
    assert 'href="/' not in page  # as a file, it has no server to link to
    Origin(name="Another", flow_run_id="2").write(finished)
    assert status(finished)["complete"]


def test_an_origin_that_is_no_plain_record_is_empty(tmp_path):
    path = tmp_path / ORIGIN
    for text in b"", b"[]", b'{"name": 1}', b'{"changes": "a"}', b"\xff":
        path.write_bytes(text)
        assert Origin.read(tmp_path) == Origin()
    path.unlink()
    os.mkfifo(path)
    assert Origin.read(tmp_path) == Origin()
