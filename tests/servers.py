"""Real `cycler` processes for the tests, and a way to tell whether any is left."""

import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import pytest

from experiments import CYCLER

DASK = str(Path(CYCLER).with_name("dask"))
MARK = "DA_CYCLER_TEST_FAMILY"


def wait_for(condition, seconds=400, pause=0.2):
    """The limit only ends a test that hangs, so it leaves room for a slow machine."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {seconds} s"
        time.sleep(pause)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(home, **more):
    """The user's own Prefect settings stay out of the tests."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    return kept | {"PREFECT_HOME": str(home), "DO_NOT_TRACK": "1"} | more


class Family:
    """A process and all that it starts, known by a mark in their environment."""

    def __init__(self, arguments, env, log, program=CYCLER, file_size=None, **options):
        def prepare():
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
            if file_size:
                resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))

        self.mark, self.log = uuid.uuid4().hex, log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [program, *map(str, arguments)],
                env=env | {MARK: self.mark},
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=prepare,
                **options,
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self.members():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
        print(self.output)

    @property
    def output(self):
        return self.log.read_text()

    def members(self, word=""):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(MARK) == self.mark and word in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def until(self, condition, pause=0.02):
        def is_met():
            with suppress(FileNotFoundError):  # a scratch folder went while it was searched
                return condition()

        wait_for(lambda: is_met() or self.process.poll() is not None, pause=pause)
        assert self.process.poll() is None, self.output

    def ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def ends(self):
        """The exit status, once nothing is left."""
        status = self.process.wait(400)
        wait_for(lambda: not self.members(), seconds=20)
        if status != -signal.SIGKILL:  # which can cut a worker off in the middle of its start
            assert "Traceback" not in self.output
        return status


class Steered(Family):
    """`cycler`, which cannot get past the step `hold` before the test asks how it `ends`.

    So a disturbance never comes too late. Each of the `changes` names a function of steering.py,
    and gives its argument.
    """

    def __init__(self, arguments, env, log, hold=None, changes=None, **options):
        self._release = log.with_suffix(".release")
        self._release.unlink(missing_ok=True)
        lines = [f"import sys; sys.path.append({str(Path(__file__).parent)!r}); import steering"]
        lines += [f"steering.{name}({value!r})" for name, value in (changes or {}).items()]
        if hold:
            lines.append(f"steering.hold({hold!r}, {str(self._release)!r})")
        script = "\n".join([*lines, "from da_flows.cli import main; main()"])
        super().__init__(["-c", script, *arguments], env, log, sys.executable, **options)

    def ends(self):
        self._release.touch()
        return super().ends()


def call(env, folder, *arguments):
    with Family(arguments, env, folder / "call.log") as family:
        return family.ends(), family.output


class Serve(Family):
    """`cycler serve`, with a client of its API."""

    def __init__(self, folder, *more, auth=None, home=None, **env):
        self.runs, self.port = folder / "runs", free_port()
        self.env = environment(home or folder / "home", **env)
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = httpx.Client(
            base_url=f"{self.url}/api", timeout=60, trust_env=False, auth=auth
        )
        arguments = ["serve", "--port", self.port, "--runs", self.runs, "--workers", 1, *more]
        super().__init__(arguments, self.env, folder / f"serve-{self.port}.log", cwd=folder)

    def __enter__(self):
        try:
            self.until(lambda: "Open http" in self.output, pause=0.2)
        except BaseException:
            self.__exit__()
            raise
        return self

    def request(self, method, path, items=None, /, **fields):
        body = items or fields
        response = self.client.request(method, path, json=body if method == "POST" else None)
        return response.raise_for_status().content and response.json()

    def find(self, kind, **filters):
        return self.request("POST", f"/{kind}/filter", **filters)

    def deployment(self, name):
        (found,) = self.find("deployments", deployments={"name": {"any_": [name]}})
        return found

    def launch(self, name, **parameters):
        path = f"/deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.request("POST", path, parameters=parameters)["id"]

    def runs_of(self, name, /, **filters):
        """A deployment's flow runs, in the order in which they are due."""
        chosen = {"deployments": {"name": {"any_": [name]}}, "flow_runs": filters}
        return self.find("flow_runs", **chosen, sort="EXPECTED_START_TIME_ASC")

    def add_schedule(self, name, **schedule):
        path = f"/deployments/{self.deployment(name)['id']}/schedules"
        return self.request("POST", path, [schedule])[0]["id"]

    def remove_schedules(self):
        for deployment in self.find("deployments"):
            for each in deployment["schedules"]:
                self.request("DELETE", f"/deployments/{deployment['id']}/schedules/{each['id']}")

    def log_of(self, run_id):
        """A flow run's own lines, once the last has arrived."""

        def whole():
            own = {"flow_run_id": {"any_": [run_id]}, "task_run_id": {"is_null_": True}}
            text = "\n".join(line["message"] for line in self.find("logs", logs=own))
            return "Finished in state" in text and text

        return wait_for(whole, 60, pause=0.5)

    def report_link(self, run_id):
        wanted = {"flow_run_id": {"any_": [run_id]}, "key": {"any_": ["report"]}}
        (artifact,) = self.find("artifacts", artifacts=wanted)
        return artifact["data"]

    def artifacts(self, run_id):
        return self.find("artifacts", artifacts={"flow_run_id": {"any_": [run_id]}})

    def set_state(self, run_id, kind, force=True, **more):
        """The UI forces every state that it sets."""
        state = {"type": kind, **more}
        self.request("POST", f"/flow_runs/{run_id}/set_state", state=state, force=force)

    def retry(self, run_id):
        self.set_state(run_id, "SCHEDULED", name="AwaitingRetry")
        return self.outcome(run_id)

    def open_tasks(self, run_id):
        found = self.find("task_runs", task_runs={"flow_run_id": {"any_": [run_id]}})
        return [task["name"] for task in found if task["state_type"] in ("PENDING", "RUNNING")]

    def run(self, run_id):
        return self.request("GET", f"/flow_runs/{run_id}")

    def outcome(self, run_id):
        final = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
        wait_for(lambda: self.run(run_id)["state_type"] in final, pause=0.5)
        return self.run(run_id)["state_type"]

    def folder(self, run_id):
        return next(self.runs.glob(f"*{run_id[-8:]}"), None)


@contextmanager
def postgresql():
    """A real database's address. Debian keeps the server's programs off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    if not found:
        pytest.skip("needs PostgreSQL's initdb")
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()  # it refuses to be root
    with tempfile.TemporaryDirectory() as data:

        def run(tool, *words):
            words = [Path(found).resolve().with_name(tool), "-D", data, *words]
            subprocess.run(words, user=user, cwd=data, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(data, user)
        run("initdb", "--username=cycler", "--auth=trust", "--encoding=UTF8", "--no-sync")
        settings = f"port={port} listen_addresses=127.0.0.1 unix_socket_directories= fsync=off"
        options = " ".join(f"-c {each}" for each in settings.split())
        run("pg_ctl", "start", "--wait", "--log", f"{data}/log", "--options", options)
        try:
            yield f"postgresql+asyncpg://cycler@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


@contextmanager
def dask_cluster(folder):
    """A real scheduler's address, and a way to add workers to it."""
    address = f"tcp://127.0.0.1:{free_port()}"
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    env = environment(folder / "home", DASK_TEMPORARY_DIRECTORY=str(folder))
    with ExitStack() as stack:

        def add(name, arguments, ready, prefix=(), **more):
            program, *first = (*prefix, DASK)
            family = Family([*first, *arguments, *local], env | more, folder / name, program)
            stack.enter_context(family).until(lambda: ready in family.output, pause=0.2)
            return family

        def worker(name, **more):
            arguments = ["worker", address, "--host", "127.0.0.1", "--nthreads", 3, "--no-nanny"]
            return add(name, arguments, "Registered to", **more)

        add("scheduler", ["scheduler", "--host", address], "Scheduler at")
        yield address, worker
