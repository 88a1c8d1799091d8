"""Changes to a `cycler` process that make it wait for its test, and not for the clock.

`servers.Steered` applies them. The test gives its signals by making files.
"""

import atexit
import time
from pathlib import Path


def _wait_for(signal):
    while not Path(signal).exists():
        time.sleep(0.02)


def hold(name, signal):
    """Hold the steps whose names begin so, or the "exit", until the file `signal` exists."""
    from da_cycler.progress.slow_steps import SlowSteps

    began = SlowSteps.began

    def held(self, step):
        began(self, step)
        if str(step.place).startswith(name):
            _wait_for(signal)

    SlowSteps.began = held
    if name == "exit":
        atexit.register(_wait_for, signal)


def time_out_on(signal):
    """Let a local step outlast its time limit until the file `signal` is made, once for each."""
    from da_flows.workers import local

    wait = local.wait

    def patient(futures, seconds):
        while (found := wait(futures, seconds)).not_done:
            if Path(signal).exists():
                Path(signal).unlink()
                break
        return found

    local.wait = patient


def report_stalls_after(seconds):
    from da_cycler.progress import slow_steps

    slow_steps.LEAST_SECONDS = seconds


def take_steps_to_last(seconds):
    """Group the steps into tasks as if each took this long."""
    from da_cycler.progress.slow_steps import SlowSteps

    SlowSteps.usual = lambda self, kind: seconds
