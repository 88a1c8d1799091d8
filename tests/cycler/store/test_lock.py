"""Locks, on this file system and on one whose flock fails."""

import errno
import fcntl
import os
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import pytest

from da_cycler.store.lock import claim, is_live
from da_flows.workers import compilation
from da_letkf import InputError

# Takes the lock as a process without flock does, on the machine of the given name, and is killed.
DEAD_JOB = """
import os, socket, sys
socket.gethostname = lambda: sys.argv[2]
from filelock import SoftFileLock
with SoftFileLock(sys.argv[1]):
    os.kill(os.getpid(), 9)
"""


def die_holding(path, machine):
    job = subprocess.run([sys.executable, "-c", DEAD_JOB, path, machine])
    assert job.returncode == -signal.SIGKILL and path.exists()


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_with_flock_no_removal_is_advised(tmp_path):
    with claim(tmp_path):
        assert is_live(tmp_path)
        with pytest.raises(InputError, match=r"is running here$"), claim(tmp_path):
            pass
    assert not is_live(tmp_path)


def test_without_flock_a_dead_job_on_this_machine_frees_the_folder(tmp_path, no_flock):
    die_holding(tmp_path / ".lock", socket.gethostname())
    assert not is_live(tmp_path)
    die_holding(tmp_path / ".lock", socket.gethostname())
    with claim(tmp_path):
        assert is_live(tmp_path)
    assert not is_live(tmp_path) and not list(tmp_path.iterdir())


def test_without_flock_another_machines_lock_comes_with_the_way_out(tmp_path, no_flock):
    (root := tmp_path / "a run's folder").mkdir()
    die_holding(root / ".lock", "node-17")
    assert is_live(root)
    with pytest.raises(InputError, match="no flock") as refusal, claim(root):
        pass
    subprocess.run(shlex.split(str(refusal.value).rpartition("remove it: ")[2]), check=True)
    with claim(root):
        assert is_live(root)


def test_a_dead_jobs_lock_does_not_stop_the_compilation(tmp_path, no_flock, monkeypatch):
    compiled = []
    package = SimpleNamespace(compile_kernels=lambda: compiled.append(True))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(compilation, "PATIENCE", 0.1)
    monkeypatch.setitem(compilation.PACKAGES, "model", package)
    die_holding(tmp_path / f"da-cycler-{os.getuid()}-model.lock", "node-17")
    compilation.load_kernels("model")
    assert compiled
