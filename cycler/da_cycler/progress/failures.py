"""Steps that failed for good: the record of them, and what to do about each."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import KINDS
from da_cycler.cycle.plan import Plan
from da_cycler.models import model_of
from da_cycler.store import atomic
from da_cycler.store.run_directory import CONFIG, RunDirectory

RERUN_HALVINGS = 8


class RunFailed(Exception):
    """Some steps failed for good. The message says which, why, and how to redo them."""


class Stopped(Exception):
    """The run was interrupted."""


class TimedOut(Exception):
    """A step reached recovery.timeout, and was killed."""


@dataclass(frozen=True)
class Failure:
    place: Place
    fingerprint: str
    reason: str
    blew_up: bool  # the model became unstable, and would again with the same time step
    of_the_model: bool = False  # the model failed or timed out, and not the machine

    def is_hopeless(self, run: RunDirectory) -> bool:
        """Return whether a rerun would only fail in the same way."""
        if not self.blew_up or model_of(run.config).code_may_change:
            return False
        if self.place.kind.traits.is_diagnostic:  # redoing its forecasts may fix it
            return False
        forecast = self.place.forecast
        return not forecast or run.override(*forecast).get("halvings", 0) >= RERUN_HALVINGS

    def remedy(self, run: RunDirectory) -> str:
        """Return the command that the user should run next, or "" if none would help."""
        if not self.is_hopeless(run):
            return shlex.join(["cycler", "rerun", str(run.root)])
        if self.place.member is None or not self.place.forecast or run.config.ensemble_size < 3:
            return ""
        again = ["cycler", "run", str(run.root / CONFIG), "--out", str(run.root)]
        least = (run.config.recovery.min_members or run.config.ensemble_size) - 1
        return shlex.join([*again, "--set", f"recovery.min_members={least}"]) if least > 1 else ""

    def advice(self, run: RunDirectory) -> str:
        remedy, forecast = self.remedy(run), self.place.forecast
        if self.is_hopeless(run):
            halvings = run.override(*forecast)["halvings"] if forecast else 0
            why = f"No time step saves it: it was halved {halvings:g} times." if forecast else ""
            text = f"{why or 'It would fail again.'} Start a new run with other settings"
            return text + (f", or go on without this member:\n  {remedy}" if remedy else ".")
        if self.blew_up and model_of(run.config).can_halve_step:
            return f"A rerun halves the time step of what blew up until it passes:\n  {remedy}"
        return f"Once the cause is mended, this finishes the run:\n  {remedy}"

    def describe(self, run: RunDirectory) -> str:
        return explain(run, [self])


def explain(run: RunDirectory, failures: Iterable[Failure], most: int = 5) -> str:
    """Describe these failures for the user, with advice on what to do.

    Several arms often fail alike, so each reason and each piece of advice is given only once.
    """
    arms: dict[str, dict[tuple[Place, str], list[str]]] = defaultdict(lambda: defaultdict(list))
    details: dict[tuple[Place, str], str] = {}
    for failure in failures:
        alike = failure.place._replace(arm=None), failure.reason.partition("\n")[0]
        details.setdefault(alike, failure.reason)
        arms[failure.advice(run)][alike].append(failure.place.arm or "")
    lines = []
    for advice, groups in arms.items():
        for (place, reason), names in list(groups.items())[:most]:
            names.sort(key=["", "truth", *run.config.arms].index)
            lines.append(f"{place._replace(arm=', '.join(names))} failed: {details[place, reason]}")
        if len(groups) > most:
            lines.append(f"{len(groups) - most} more steps failed; `cycler status --json` has all.")
        lines.append(advice)
    return "\n".join(lines)


def blocked_steps(plan: Plan, failures: Iterable[Failure]) -> dict[Place, Failure]:
    """Return the steps that cannot be done, each with the failure that blocks it.

    These are the steps that failed and have not changed since, and all that depend on them.
    """
    blocked = {
        failure.place: failure
        for failure in failures
        if (step := plan.steps.get(failure.place)) and step.fingerprint == failure.fingerprint
    }
    for place, step in plan.steps.items() if blocked else ():
        if cause := next((blocked[need] for need in step.needs if need in blocked), None):
            blocked.setdefault(place, cause)
    return blocked


def read_failures(run: RunDirectory) -> list[Failure]:
    try:
        entries = json.loads(run.failures.read_bytes())
        return [Failure(**entry | {"place": _place(*entry["place"])}) for entry in entries]
    except (OSError, ValueError, TypeError, LookupError):
        return []  # without the record, the failed steps still show as missing


def _place(kind: str, *rest: Any) -> Place:
    return Place(KINDS[kind], *rest)


def write_failures(run: RunDirectory, failures: Iterable[Failure]) -> None:
    if entries := [asdict(failure) for failure in failures]:
        atomic.update_text(run.failures, json.dumps(entries, indent=1) + "\n")
    else:
        run.failures.unlink(missing_ok=True)
