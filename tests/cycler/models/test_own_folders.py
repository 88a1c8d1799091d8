"""The folder in which a user's code works: what it gets, a disk that is full, and what is left."""

import errno
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from da_cycler.models.own.disk_errors import disk_error
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from experiments import run_here, work_off
from own_models import FUNCTION, ring

SHORT = ["cycling.end=4", "arms=[noda]", "recovery.min_members=2"]


def test_carried_files_lie_among_the_others_of_their_folder(tmp_path):
    files = {"IN/count": "", "IN/forcing": "f", "IN/deep/count": "", "IN/deep/table": "t"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    settings = [f"model.files=[{tmp_path}/IN]", "model.carry=[IN/count, IN/deep/count]"]
    config = ring(tmp_path, "command", *SHORT, *settings)
    with (tmp_path / "ring.py").open("a") as program:
        program.write("os.system('cat IN/forcing >> IN/count; cat IN/deep/table >> IN/deep/count')")
    root = run_here(config, tmp_path / "run").run.root
    carried = root / "noda/cycle_002/forecast/member_001.carry/IN"
    assert [(carried / name).read_text() for name in ("count", "deep/count")] == ["ff", "tt"]


@pytest.mark.parametrize("kind", ["command", "function"])
@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
def test_an_error_of_the_disk_loses_no_member(tmp_path, kind, number):
    config = ring(tmp_path, kind, *SHORT)
    (tmp_path / "fault").write_text(f"import os; raise OSError({number}, os.strerror({number}))")
    if kind == "function":
        fault = f"Path({str(tmp_path / 'fault')!r})"
        check = f"member):\n    if member == 1 and {fault}.exists(): exec({fault}.read_text())"
        code = FUNCTION.replace("damping):", f"damping, {check}")
        (tmp_path / "ring.py").write_text(f"from pathlib import Path\n{code}")
    job = work_off(start_run(config, tmp_path / "run"))
    (failure,) = job.failures
    assert failure.reason.startswith(f"OSError: {os.strerror(number)}") and not job.run.lost
    (tmp_path / "fault").unlink()
    assert not work_off(resume(tmp_path / "run")).failures


def test_a_silent_failure_is_the_disks_if_no_state_fits(tmp_path):
    (tmp_path / "state").write_bytes(bytes(2000))
    arguments = "it wrote no output.nc", tmp_path / "log", tmp_path / "state", tmp_path
    assert disk_error(*arguments) is None
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        found = disk_error(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == os.strerror(errno.EFBIG)
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def test_read_only_folders_do_not_pile_up(tmp_path):
    settings = [*SHORT, f"model.files=[{tmp_path}/tables]", "storage.keep_cycles=1"]
    ring(tmp_path, "command")
    root = tmp_path / "run"
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/big").touch()
    (tmp_path / "tables").chmod(0o555)
    (tmp_path / "fault").write_text("sys.exit(1)")
    locks = "mkdir -p own/a; ln -s {here}/tables own/link; chmod 0 own/a; chmod 555 own ."
    program = (tmp_path / "ring.py").read_text().replace("if (member", "LOCK\nif (member")
    lock = f"open(target, 'w'); os.system(f{locks!r})"
    (tmp_path / "ring.py").write_text(program.replace("LOCK", lock))
    script = f"""
from pathlib import Path
from experiments import run_here
from own_models import ring
root = Path({str(root)!r})
run_here(ring(root.parent, "command", *{settings}, "cycling.end=2"), root)
for old in root / "noda/.killed.partial", root / "noda/cycle_001/forecast/old":
    (old / "tables").mkdir(parents=True)
    old.chmod(0o555)
run_here(ring(root.parent, "command", *{settings}, "cycling.end=6"), root)
"""
    as_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search,-fowner"]
    as_user = as_user if os.geteuid() == 0 else []
    subprocess.run(
        [*as_user, sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True
    )
    assert not list(root.rglob("*.partial")) and not (root / "noda/cycle_001/forecast").exists()
    assert len(list(root.glob("failed/*/tables/big"))) == 1
    subprocess.run([*as_user, "rm", "-r", root / "failed"], check=True)
    assert (tmp_path / "tables").stat().st_mode & 0o777 == 0o555


@pytest.mark.parametrize("fault", ["u[0] = float('nan')", "sys.exit(3)"])
def test_a_log_that_only_sounds_like_the_disk_changes_nothing(tmp_path, fault):
    config = ring(tmp_path, "command", *SHORT)
    (tmp_path / "fault").write_text(f"print('diagnostics: file too large, skipped'); {fault}")
    job = work_off(start_run(config, tmp_path / "run"))
    assert job.run.lost and not job.failures and list((tmp_path / "run/failed").iterdir())
