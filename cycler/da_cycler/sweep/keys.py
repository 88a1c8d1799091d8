"""Which config keys a comparison ignores, which arms they affect, and which change the task."""

from da_cycler.balancing import ARMS

# Runs that differ only in these are samples of one setting.
INCIDENTAL = ("name", "seed", "arms", "scores", "storage", "recovery", "analysis.memory")

# These decide what an error is measured against, and over which time.
TASK = (
    *("case", "truth", "model.function", "model.command"),
    *("cycling.start", "cycling.calendar", "cycling.end"),
)
# Without a truth, so do these: they choose the observations that take its place.
OBSERVED = ("observations.file", "observations.variables", "analysis.outlier_threshold")

ASSIMILATION = ("observations", "analysis", "cycling.first", "cycling.interval")


def is_under(key: str, *sections: str) -> bool:
    return any(f"{key}.".startswith(f"{section}.") for section in sections)


def sets_the_task(key: str, has_truth: bool) -> bool:
    """Whether the errors of runs that differ in this key measure different things."""
    return is_under(key, *TASK) or (not has_truth and is_under(key, *OBSERVED))


def can_affect(key: str, arm: str) -> bool:
    if is_under(key, *INCIDENTAL):
        return False
    if is_under(key, *ASSIMILATION):
        return ARMS[arm].assimilates
    if is_under(key, "model.balance"):
        return ARMS[arm].balancing == "blending"
    section = key.partition(".")[0]
    # A way of balancing serves its own arm, but a blending step also starts every run.
    if section != "blending" and any(section == each.balancing for each in ARMS.values()):
        return section == ARMS[arm].balancing
    return True
