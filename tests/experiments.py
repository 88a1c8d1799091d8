"""Small experiments, and ways to run and compare them, for the tests of several packages."""

import os
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

from da_cycler import load_config
from da_cycler.progress.dispatch import dispatch
from da_cycler.progress.run_start import start_run
from da_cycler.report.writing import RunSummary

CYCLER = str(Path(sys.executable).with_name("cycler"))
TINY = ["case.nx=16", "case.nz=12", "ensemble.size=3", "cycling={first: 10, interval: 10, end: 30}"]


def tiny(*settings, case="vortex"):
    return load_config(case, [*TINY, *settings])


def options(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def work_off(claimed, report=False):
    """Do a job's steps in this process, without Prefect."""

    def submit(step, after):
        future = Future()
        try:
            future.set_result(step.execute())
        except Exception as error:
            future.set_exception(error)
        return future

    with claimed as job:
        list(dispatch(job, SimpleNamespace(size=1), submit))
        summary = RunSummary(job.plan)
        if report:
            summary.write()
        job.scores = summary.scores
    return job


def run_here(config, root, report=False):
    job = work_off(start_run(config, root), report)
    assert not job.failures
    return job


def cycler(*arguments, env=None, cwd=None, timeout=300):
    command = [CYCLER, *map(str, arguments)]
    env = os.environ | (env or {})
    return subprocess.run(
        command, capture_output=True, text=True, env=env, cwd=cwd, timeout=timeout
    )


def results(root):
    """The bytes of every state, observation and score."""
    return {str(path.relative_to(root)): path.read_bytes() for path in root.rglob("*.nc")}


def stamps(root):
    """Changes whenever a file is written again."""
    files = [path for path in root.rglob("*") if path.is_file() and path.name != ".lock"]
    return {str(p.relative_to(root)): (p.stat().st_ino, p.stat().st_mtime_ns) for p in files}


def rewritten(before, root):
    return {name for name, stamp in stamps(root).items() if before.get(name) != stamp}


# With the bubble: member 1 is too hot for so long a step, and blows up in its first forecast.
WILD = [
    "ensemble.perturbations=[[2], [40], [3]]",
    "truth.perturbation=[2.5]",
    "model={cfl: 8, max_dt: 150}",
    "cycling={first: 600, interval: 20, end: 620}",
]
