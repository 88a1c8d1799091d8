"""A user's program, and all the ways in which it can fail."""

import json
import os
import shutil

import netCDF4
import numpy as np
import pytest

from da_cycler import InputError, open_run
from da_cycler.models import model_of
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.report.status import status
from experiments import results, run_here, work_off
from own_models import CHILDREN, COMMAND, alive, noted, ring, write_state

SHORT = ["cycling.end=4", "arms=[da]"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("it's a; b") / "[x]"
    return run_here(ring(folder, "command", *SHORT), folder / "run", report=True).run.root


def test_it_is_cycled_in_its_own_files(clean):
    run, path = open_run(clean), clean / "da/cycle_002/analysis/member_001.nc"
    assert status(clean)["complete"] and run.config.name == "ring"
    start, u = run.analysis["u"].sel(arm="da", cycle=1), run.forecast["u"].sel(arm="da", cycle=2)
    np.testing.assert_array_equal(u, 0.95 * np.roll(start, 1, axis=1) + 0.1)
    assert float(abs(u - run.truth["u"].sel(cycle=2)).max()) < 0.5
    with netCDF4.Dataset(path) as file:
        assert (file.data_model, file.ncattrs()) == ("NETCDF3_CLASSIC", ["title"])
        assert (file["x"].dtype, file["time"][...]) == (np.int32, 4)
    assert "member 1 at 4.0" in (clean / "da/cycle_002/forecast/member_001.log").read_text()
    assert "member -1 at 2.0" in (clean / "truth/cycle_001.log").read_text()
    write_state(clean.parent / "again.nc", 2)
    assert (clean.parent / "members/m1.nc").read_bytes() == (clean.parent / "again.nc").read_bytes()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sys.exit(0)", "wrote no output.nc"),
        ("print('no luck'); sys.exit(3)", "exited with status 3"),
        ("os.abort()", "died: Abort"),
        ("os.rename(source, target); sys.exit()", "of the time 2, not 4"),
        ("t += 1", "of the time 5, not 4"),
        ("u[3] = float('nan')", "not finite at 1 of 12 points"),
        ("open(target, 'wb').write(data[:-20]); sys.exit()", "output.nc is truncated"),
        ("os.symlink(here + '/wide.nc', target); os.utime(target); sys.exit()", "(x: 14)"),
        ("os.symlink(here + '/wide.nc', target); sys.exit()", "an old file"),
    ],
    ids=lambda text: text[:24],
)
def test_exit_status_0_proves_nothing(clean, tmp_path, fault, words):
    config = ring(tmp_path, "command", *SHORT)
    (tmp_path / "fault").write_text(fault)
    write_state(tmp_path / "wide.nc", 1, points=14)
    os.utime(tmp_path / "wide.nc", (1, 1))
    root = shutil.copytree(clean, tmp_path / "run")
    (root / "da/cycle_002/forecast/member_001.nc").unlink()

    (failure,) = work_off(start_run(config, root)).failures
    assert failure.of_the_model and words in failure.reason and "member 1 at 4.0" in failure.reason
    (kept,) = (root / "failed").iterdir()
    assert str(kept) in failure.reason and (kept / "member_001.log").exists()
    assert "Once the cause is mended" in status(root)["advice"]

    (tmp_path / "fault").unlink()
    assert not work_off(resume(root)).failures
    assert results(clean).items() <= results(root).items()


def test_a_program_without_a_clock_may_not_hand_back_its_input(tmp_path):
    config = ring(tmp_path, "command", *SHORT, "model.command=cp {input} {output}")
    for path in tmp_path.rglob("*.nc"):
        with netCDF4.Dataset(path, "r+") as file:
            file.renameVariable("time", "knob")
    failures = work_off(start_run(config, tmp_path / "run")).failures
    assert len(failures) == 4 and all("handed back its input" in f.reason for f in failures)


def test_no_child_outlives_the_program(tmp_path):
    config = ring(tmp_path, "command", *SHORT)
    (tmp_path / "fault").write_text(CHILDREN)
    run_here(config, tmp_path / "run")
    assert len(noted(tmp_path)) == 3 and not alive(noted(tmp_path))


def test_a_program_that_is_killed_from_outside_loses_no_member(tmp_path):
    config = ring(tmp_path, "command", *SHORT, "recovery.min_members=2")
    (tmp_path / "fault").write_text("os.kill(os.getpid(), 15)")
    job = work_off(start_run(config, tmp_path / "run"))
    assert "SIGTERM" in job.failures[0].reason and not job.run.lost


def test_templates_carried_files_and_odd_words(tmp_path):
    odd = "a b; 'c' \"d\" $HOME {member}"
    script = 'cat namelist >> history; printf "%s|" "$@" >> history; shift; exec "$@"'
    (tmp_path / "wrap.sh").write_text(script)
    (tmp_path / "namelist.template").write_text("{{{member:02d} {start} {end:.1f} {input} {on}}}")
    command = f"sh wrap.sh {{odd}} {COMMAND}"
    settings = [f"model.command={json.dumps(command)}", f"model.parameters.odd={json.dumps(odd)}"]
    settings += [f"model.files=[{tmp_path}/wrap.sh, {tmp_path}/namelist.template]"]
    settings += ["model.carry=[history]", "model.parameters.on=false", "cycling.end=4"]
    config = ring(tmp_path, "command", *settings, "recovery.min_members=2")
    (tmp_path / "history").write_text("born ")
    root = run_here(config, tmp_path / "run").run.root

    history = root / "da/cycle_002/analysis/member_002.carry/history"
    text = history.read_text()
    assert text.startswith(f"born {{02 0 2.0 input.nc false}}{odd}|") and "{02 2 4.0" in text
    history.write_text("spoilt")
    assert status(root)["files"]["da/cycle_002/analysis/member_002.nc"] == "damaged"
    work_off(resume(root))
    assert history.read_text() == text


def test_a_lost_member_is_drawn_from_the_others(tmp_path):
    config = ring(tmp_path, "command", "recovery.min_members=2")
    (tmp_path / "fault").write_text("sys.exit('out of luck')")
    root = run_here(config, tmp_path / "run", report=True).run.root
    found = status(root)
    assert found["complete"] and [each["arm"] for each in found["lost"]] == ["da", "noda"]
    assert "out of luck" in found["lost"][0]["reason"] in " ".join(found["losses"])
    assert open_run(root).forecast["u"].sel(cycle=3).notnull().all()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model.command=cp {input} {ouput}", "unknown placeholder {ouput}"),
        ("model.command=cp {input.__class__}", "unknown placeholder"),
        ("model.command=cp {member:%Y}", "a format that member cannot take"),
        ("model.command=cp 'a", "no closing quotation"),
        ("model.command=no-such-program {input}", "no-such-program is not found"),
        ("model.command=./ring.py", "may not be executed"),
        ("model.command=sh {here}/gone.sh", "gone.sh: no such file"),
        ("model.command=sh ring.py", "Write {here}/ring.py"),
        ("model.command=cat {input} > {output}", "no shell runs it"),
        ("model.files=[gone.template]", "gone.template: no such file"),
        ("model.carry=[../up]", "within the command's own folder"),
        ("truth.parameters.dampng=1", "not among model.parameters"),
    ],
)
def test_refused_before_any_work(tmp_path, setting, words):
    with pytest.raises(InputError) as refusal:
        run_here(ring(tmp_path, "command", setting), tmp_path / "run")
    assert words in str(refusal.value) and not (tmp_path / "run").exists()


def test_a_signal_that_a_shell_passes_on_loses_no_member_either(tmp_path):
    config = ring(tmp_path, "command", *SHORT, "recovery.min_members=2")
    (tmp_path / "fault").write_text("sys.exit(143)")
    job = work_off(start_run(config, tmp_path / "run"))
    assert "SIGTERM" in job.failures[0].reason and not job.run.lost


def test_a_file_may_count_its_time_in_another_unit(tmp_path):
    config = ring(tmp_path, "command", *SHORT, time_units="seconds since 2001-01-01")
    program = (tmp_path / "ring.py").read_text()
    (tmp_path / "ring.py").write_text(program.replace("float(duration)", "3600 * float(duration)"))
    (tmp_path / "fault").write_text("t -= 7200")
    (failure,) = work_off(start_run(config, tmp_path / "run")).failures
    assert "of 2001-01-01 02:00:00, not 2001-01-01 " in failure.reason


@pytest.mark.parametrize("line", ["./model {input}", "env A=1 {here}/model {input}"])
def test_the_digest_follows_the_program_from_any_folder(tmp_path, monkeypatch, line):
    model = model_of(ring(tmp_path, "command", f"model.command={line}"))
    with pytest.raises(InputError, match=r"model:? (no such|is not)"):
        model.check_code()
    (tmp_path / "model").touch(0o755)
    first = model.code_digest()
    monkeypatch.chdir(tmp_path)
    assert model.code_digest() == first
    (tmp_path / "model").write_text("#!/bin/sh")
    assert model.code_digest() != first
