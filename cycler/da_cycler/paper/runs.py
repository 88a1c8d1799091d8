"""The runs behind the paper's results, as settings on top of the built-in experiments."""

from dataclasses import dataclass

from da_cycler.models.single_run import Regime


@dataclass(frozen=True)
class Cycled:
    case: str
    settings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Single:
    case: str
    regime: Regime
    settings: tuple[str, ...] = ()
    until: float | None = None


AS_THE_AUTHORS = "analysis.update=observed"
ALL_FIELDS = "observations.variables=[rho, rho_u, rho_w, P, pi_prime]"
REGIONS = (5, 21, 41)

# The vortex's runs have one seed and so one truth and one noda, which only the first computes.
_VORTEX = (AS_THE_AUTHORS, "scores.every=5", "arms=[da, dab]")
EXPERIMENTS = {
    "vortex-all-fields": Cycled("vortex", (*_VORTEX, ALL_FIELDS, "arms=[noda, da, dab]")),
    "vortex-momenta": Cycled("vortex", _VORTEX),
    "vortex-update-all": Cycled("vortex", (*_VORTEX, "analysis.update=all")),
    **{
        f"vortex-region-{size}": Cycled(
            "vortex", (*_VORTEX, ALL_FIELDS, f"analysis.localisation.size={size}")
        )
        for size in REGIONS
    },
    "bubble": Cycled("bubble", (AS_THE_AUTHORS, "scores.every=10", "arms=[noda, da, dab]")),
}

SMALL_STEP = 1.9  # s
STEPS = {
    "small": (f"model.max_dt={SMALL_STEP}",),
    "large": ("model.max_dt=null", "model.first_steps=[21.69, 21.69]"),
}
REGIMES: tuple[Regime, ...] = ("compressible", "pseudo-incompressible", "blended")
_IMBALANCED = ("case.initial=imbalanced",)
FORECASTS = {
    **{
        f"bubble-{step}-{regime}": Single("bubble", regime, settings)
        for step, settings in STEPS.items()
        for regime in REGIMES
    },
    **{
        f"bubble-step-{count}": Single("bubble", "compressible", STEPS["small"], count * SMALL_STEP)
        for count in (13, 14)
    },
    "vortex-balanced": Single("vortex", "compressible"),
    **{f"vortex-{regime}": Single("vortex", regime, _IMBALANCED) for regime in REGIMES},
    "vortex-blended-full": Single("vortex", "blended", (*_IMBALANCED, "blending.pressure=full")),
}
