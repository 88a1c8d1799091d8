import resource
import subprocess

import pytest

from da_letkf import memory_limit, resources
from experiments import CYCLER, options

JOB = "slurm/uid_7/job_42"


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            f"0::/{JOB}/step_0/task_0",
            {f"{JOB}/memory.max": 5_000_000, f"{JOB}/step_0/memory.max": "max"},
        ),
        (
            f"5:cpu:/other\n4:memory:/{JOB}/step_0",
            {f"memory/{JOB}/memory.limit_in_bytes": 5_000_000},
        ),
        ("0::/", {"memory.max": 5_000_000}),
    ],
    ids=["a job, cgroup 2", "a job, cgroup 1", "a container"],
)
def test_the_limit_of_any_group_above_the_process_counts(tmp_path, monkeypatch, own, files):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    assert memory_limit() == 5_000_000


def test_a_run_beyond_ulimit_is_refused(tmp_path):
    done = subprocess.run(
        [CYCLER, "run", "vortex", *options("case.nx=2000", "case.nz=2000"), "--out", tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "needs about 3.2 GB of memory" in done.stderr
