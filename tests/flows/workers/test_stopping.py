"""However a model is stopped, it may clean up, and nothing that it started is left."""

import os
import pickle
import signal
import sys
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial

import psutil
import pytest

from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import Kind
from da_cycler.models import model_of
from da_cycler.models.interface import ModelFailed
from da_cycler.models.own.call import Call
from da_cycler.models.own.command import Command
from da_cycler.progress.failures import Stopped, TimedOut
from da_cycler.progress.run_start import start_run
from da_flows.workers.interface import Watch, WorkerCrashed
from da_flows.workers.local import LocalWorkers
from da_flows.workers.process import WorkerProcess
from da_flows.workers.run_step import run_step
from da_flows.workers.starting import start_workers
from da_flows.workers.warming import warm_up
from experiments import tiny
from own_models import alive, noted, ring
from servers import Family, dask_cluster, wait_for
from worker_jobs import built_in_kernels, function_with_children

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")

# The daemon has left its session, its parent and its environment. Each notes every SIGTERM.
PROGRAM = """
trap 'echo "$1" >> terms; sleep 0.3; echo "$1" >> cleaned; [ -e stubborn ] || exit 1' TERM
if [ "$1" = program ]; then
    echo $PPID > parent
    (env -i setsid sh model.sh daemon &)
fi
echo $$ >> pids
while :; do sleep 600 & wait; done
"""


@pytest.fixture
def program(tmp_path):
    (tmp_path / "model.sh").write_text(PROGRAM)
    command = Command("model.command", "sh model.sh program", tmp_path, ())
    yield partial(command.run, Call(tmp_path, tmp_path / "log", {}, {}, {}))
    for pid in alive(noted(tmp_path)):
        os.kill(pid, signal.SIGKILL)


@contextmanager
def running(work, folder):
    """Yields the workers, the one worker's id, and the call under way."""
    with ThreadPoolExecutor(1) as thread, closing(LocalWorkers(1, ())) as workers:
        worker = workers.call(os.getpid)
        call = thread.submit(workers.call, work)
        wait_for(lambda: len(noted(folder)) == 2 or call.done(), pause=0.02)
        yield workers, worker, call


def cleaned_up_once(folder):
    lines = [sorted((folder / name).read_text().split()) for name in ("terms", "cleaned")]
    return lines == [["daemon", "program"]] * 2


def test_a_time_limit_sends_sigterm_and_then_kills(program, tmp_path):
    (tmp_path / "stubborn").touch()
    with closing(LocalWorkers(1, ())) as workers:
        with pytest.raises(TimedOut):
            workers.call(program, Watch(seconds=3))
        assert cleaned_up_once(tmp_path) and not alive(noted(tmp_path))


def test_closing_the_workers_waits_for_the_clean_up(program, tmp_path):
    with running(program, tmp_path) as (workers, worker, call):
        workers.close()
        assert cleaned_up_once(tmp_path) and not alive([worker, *noted(tmp_path)])
        assert isinstance(call.exception(), Stopped)


def test_a_killed_supervisor_leaves_nothing_even_for_a_moment(program, tmp_path):
    with ThreadPoolExecutor(1) as thread:
        call = thread.submit(program)
        wait_for(lambda: len(noted(tmp_path)) == 2, pause=0.02)
        os.kill(int((tmp_path / "parent").read_text()), signal.SIGKILL)
        assert isinstance(call.exception(), InterruptedError)
    assert cleaned_up_once(tmp_path) and not alive(noted(tmp_path))


def test_a_killed_worker_takes_its_functions_children_along(program, tmp_path):
    with running(partial(function_with_children, tmp_path), tmp_path) as (_, worker, call):
        os.kill(worker, signal.SIGKILL)
        with pytest.raises(BrokenExecutor, match="SIGKILL"):
            call.result(60)
        forked = int((tmp_path / "forked").read_text())
        assert cleaned_up_once(tmp_path) and not alive([forked, *noted(tmp_path)])


OWNER = """
import pickle, sys
from contextlib import closing, suppress
from da_flows.workers.local import LocalWorkers
with suppress(KeyboardInterrupt), closing(LocalWorkers(1, ())) as workers:
    workers.call(pickle.loads(bytes.fromhex(sys.argv[1])))
"""


def owner_of(work, folder):
    arguments = ["-c", OWNER, pickle.dumps(work).hex()]
    return Family(arguments, dict(os.environ), folder / "output", sys.executable)


def test_nothing_is_left_when_all_python_processes_are_killed_at_once(program, tmp_path):
    with owner_of(program, tmp_path) as owner:
        owner.until(lambda: len(noted(tmp_path)) == 2)
        pythons = [each for each in owner.members() if each.exe() == psutil.Process().exe()]
        for number in signal.SIGSTOP, signal.SIGKILL:
            for each in pythons:
                each.send_signal(number)
        assert owner.ends() == -signal.SIGKILL
        assert cleaned_up_once(tmp_path) and not alive(noted(tmp_path))


def test_ctrl_c_while_a_worker_starts_prints_nothing(program, tmp_path):
    def is_importing():
        with suppress(psutil.Error):
            workers = owner.members("LokyProcess")
            return any("numpy" in each.path for w in workers for each in w.memory_maps())

    with owner_of(program, tmp_path) as owner:
        owner.until(is_importing)
        owner.ctrl_c()
        assert owner.ends() == 0 and owner.output == ""


ON_DASK = """
import pathlib, subprocess, sys, time
from functools import partial
from da_flows.workers.cluster import DaskWorkers
from da_flows.workers.interface import Watch
workers = DaskWorkers(sys.argv[1], pathlib.Path(sys.argv[2]), kernels=())
helper = partial(subprocess.call, "sh model.sh program &", shell=True, cwd=sys.argv[2])
workers.call(helper, Watch(needs_own_process=True))
print("idle", flush=True)
time.sleep(600)
"""


def test_a_killed_run_leaves_nothing_on_an_idle_dask_worker(program, tmp_path):
    with dask_cluster(tmp_path) as (address, add_worker):
        worker = add_worker("worker")
        arguments = ["-c", ON_DASK, address, tmp_path]
        with Family(arguments, dict(os.environ), tmp_path / "output", sys.executable) as owner:
            owner.until(lambda: "idle" in owner.output and len(noted(tmp_path)) == 2)
            assert len(alive(noted(tmp_path))) == 2
        wait_for(lambda: not alive(noted(tmp_path)) and not worker.members("LokyProcess"), 60)
        assert cleaned_up_once(tmp_path)


def test_a_killed_run_warns_of_no_leaked_semaphores(tmp_path):
    code = "import multiprocessing, time; lock = multiprocessing.Lock(); print('held', flush=True)"
    with owner_of(partial(exec, f"{code}; time.sleep(600)", {}), tmp_path) as owner:
        owner.until(lambda: "held" in owner.output)
        owner.process.kill()
        assert owner.ends() == -signal.SIGKILL and owner.output == "held\n"


def test_an_own_model_fails_twice_before_it_is_lost_and_loads_no_built_in_kernel(tmp_path):
    config = ring(tmp_path, "command", "arms=[noda]", "cycling.end=4", "recovery.min_members=2")
    (tmp_path / "fault").write_text("os.remove(here + '/fault'); sys.exit(1)")
    with start_run(config, tmp_path / "run") as job, start_workers(tmp_path, 1) as workers:
        for step in job.steps:
            run_step(job, workers, step)
        assert len(list(tmp_path.glob("run/failed/*"))) == 1

        step = job.plan.steps[Place(Kind.FORECAST, "noda", 2, 1)]
        step.outputs[0].path.unlink()
        (tmp_path / "fault").write_text("sys.exit(1)")
        with pytest.raises(ModelFailed):
            run_step(job, workers, step)
        assert len(list(tmp_path.glob("run/failed/*"))) == 3

        assert not workers.call(built_in_kernels)
        workers.call(partial(warm_up, model_of(tiny())))
        assert workers.call(built_in_kernels)


@pytest.mark.parametrize(
    ("ending", "kind"),
    [
        (partial(os._exit, 3), WorkerCrashed),
        (partial(signal.raise_signal, signal.SIGTERM), BrokenExecutor),
    ],
)
def test_a_crash_is_told_from_a_signal_from_outside(ending, kind):
    worker = WorkerProcess()
    try:
        assert type(worker.submit(ending).exception(60)) is kind
    finally:
        worker.stop()
