"""The steps that give an arm its new members: the LETKF's analysis, and a lost member's draw."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import da_letkf
from da_cycler.config.seeds import generator
from da_cycler.cycle.ensembles import as_ensemble, blocks, opened
from da_cycler.cycle.inflation import read_factors, write_factors
from da_cycler.cycle.observing import for_filter, write_observations
from da_cycler.models.interface import Model
from da_cycler.store.records import Output, read_record


def analyse(
    model: Model,
    forecasts: Sequence[Path],
    observations: Path,
    factors: Path | None,
    *outputs: Output,
) -> None:
    """Analyse one cycle's forecasts with the LETKF.

    The outputs are the members, the new factors if inflation adapts, and the feedback table.
    """
    members, feedback = outputs[: len(forecasts)], outputs[-1]
    table = read_record(observations).table("obs")
    with opened(model, forecasts, feedback.path) as priors:
        ensemble = as_ensemble(model, priors)
        analysis = da_letkf.analyse(
            ensemble,
            for_filter(model, table),
            model.analysis,
            inflation=read_factors(factors) if factors else None,
        )
        warnings = model.write_analysis(analysis.ensemble, priors, members)
    if analysis.inflation is not None:
        write_factors(outputs[-2], analysis.inflation)
    warnings += [text for text in analysis.warnings if text not in analysis.routine]
    rows = analysis.feedback
    if "time" in rows:
        del rows["time"]
    rows.insert(0, "time", table["time"].to_numpy())
    write_observations(model, feedback, rows, warnings)


def redraw(
    model: Model, cycle: int, member: int, others: Sequence[Path], donor: int, out: Output
) -> None:
    """Draw a replacement for a lost member from the mean x̄ and the anomalies X of the others.

    It is x̄ + X w/√(K − 1) with standard normal w. All that is not a field is copied from the
    `donor`, which is an index into `others`.
    """
    weights = generator(model.config, f"redraw of {member}", cycle).normal(size=len(others))
    weights = (weights - weights.mean()) / np.sqrt(len(others) - 1)
    given = model.read(others[donor])
    drawn = model.as_ensemble([given]).copy(deep=True)
    with opened(model, others, out.path) as states:
        for name in model.fields:
            for points, values in blocks(states, name):
                x = values.mean(axis=0) + sum(w * q for w, q in zip(weights, values, strict=True))
                # Within the others' range, so that a density or a humidity stays positive.
                drawn[name].values.flat[points] = np.clip(x, values.min(axis=0), values.max(axis=0))
    model.write_analysis(drawn, [given], [out])
