"""The step that analyses an arm's forecasts with the LETKF."""

from collections.abc import Sequence
from pathlib import Path

import da_letkf
from da_cycler.models.interface import Model
from da_cycler.store.records import Output, read_record, write_table


def analyse(model: Model, forecasts: Sequence[Path], observations: Path, *outputs: Output) -> None:
    """The outputs are the members, and then the feedback table."""
    *members, feedback = outputs
    priors = [model.read(path) for path in forecasts]
    table = read_record(observations).table("obs")
    analysis = da_letkf.analyse(model.as_ensemble(priors), table, model.config.analysis)
    model.write_analysis(analysis.ensemble, priors, members)
    write_table(feedback, analysis.feedback, "obs")
