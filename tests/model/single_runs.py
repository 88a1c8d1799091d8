"""The set-up of the paper's single runs."""

from da_model import CASES

REGIMES = ("compressible", "pseudo-incompressible", "blended")
LARGE_STEPS = {"max_dt": None, "first_steps": (21.69, 21.69)}
# The case, its model's settings and whether it starts imbalanced.
RUNS = {
    "vortex_balanced": ("vortex", {}, False),
    "vortex_imbalanced": ("vortex", {}, True),
    "bubble": ("bubble", LARGE_STEPS, False),
    "bubble_small_steps": ("bubble", {"max_dt": 1.9}, False),
    "gravity_wave": ("gravity_wave", {}, False),
}
# The runs whose final state the authors' program has given.
OF_THE_AUTHORS = [
    ("vortex_balanced", "compressible"),
    *((name, regime) for name in ("vortex_imbalanced", "bubble") for regime in REGIMES),
    ("gravity_wave", "blended"),
]


def set_up(name):
    """The case, its model and the initial state."""
    kind, settings, imbalanced = RUNS[name]
    case = CASES[kind]
    model = case.model(**settings)
    return case, model, case.initial_state(model, imbalanced=imbalanced)
