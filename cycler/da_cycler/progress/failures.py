"""Steps that failed for good: the record of them, and the command that mends each."""

import json
import shlex
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from da_cycler.cycle.graph import Place
from da_cycler.store import atomic
from da_cycler.store.run_directory import RunDirectory


class RunFailed(Exception):
    """Some steps failed for good. The message says which, why, and how to redo them."""


@dataclass(frozen=True)
class Failure:
    place: Place
    fingerprint: str
    reason: str
    blew_up: bool  # the model failed, and with the same step size would fail again

    def remedy(self, run: RunDirectory) -> str:
        """The command to run next."""
        kind, arm, cycle, member = self.place
        command = ["cycler", "rerun", str(run.root)]
        if self.blew_up and kind in ("forecast", "balance") and arm:
            cycle += kind == "balance"  # balancing opens the next cycle's forecast
            command += ["--arm", arm, "--cycle", str(cycle)]
            command += [] if member is None else ["--member", str(member)]
            stepping = run.config.model.limited(run.override(arm, cycle, member))
            command += ["--cfl", f"{min(stepping.cfl, 0.5) / 2:g}"]
            if limits := [*filter(None, [stepping.max_dt]), *stepping.first_steps]:
                command += ["--max-dt", f"{min(limits) / 2:g}"]
        return shlex.join(command)

    def describe(self, run: RunDirectory) -> str:
        text = f"{self.place} failed: {self.reason}\n  "
        if self.blew_up and self.place.kind == "between":
            return text + "It repeats this cycle's forecasts, and is mended with them."
        if self.blew_up and self.place.kind not in ("forecast", "balance"):
            return text + "It would fail again: start a new run with other settings."
        return text + self.remedy(run)


def read_failures(run: RunDirectory) -> list[Failure]:
    try:
        entries = json.loads(run.failures.read_bytes())
        return [Failure(**entry | {"place": Place(*entry["place"])}) for entry in entries]
    except (OSError, ValueError, TypeError, LookupError):  # the steps still show as missing
        return []


def write_failures(run: RunDirectory, failures: Iterable[Failure]) -> None:
    if entries := [asdict(failure) for failure in failures]:
        atomic.update_text(run.failures, json.dumps(entries, indent=1) + "\n")
    else:
        run.failures.unlink(missing_ok=True)
