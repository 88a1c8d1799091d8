"""All that `da_flows` may use of `da_cycler`, beside its public names. It is not for users.

Each name is imported on first use, so that a command loads only what it needs. The imports below
never run. They are the one list of these names, for type checkers and for `__getattr__` alike.
"""

import ast
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from da_cycler.balancing import ARMS
    from da_cycler.config.analysis_only import load_analysis_settings
    from da_cycler.config.base import Config
    from da_cycler.config.built_in import built_in
    from da_cycler.config.cases import is_own
    from da_cycler.config.loading import WrittenConfig
    from da_cycler.cycle.ensembles import shared_among
    from da_cycler.cycle.graph import Step
    from da_cycler.forms.changes import changed_config
    from da_cycler.forms.schemas import form, tool_form
    from da_cycler.models import model_of
    from da_cycler.models.interface import Model, ModelFailed
    from da_cycler.models.own.guard import Guard
    from da_cycler.models.single_run import FINAL, Regime, single_run
    from da_cycler.pages.addresses import address_of
    from da_cycler.pages.routing import page_at
    from da_cycler.paper.folder import Folder
    from da_cycler.paper.reproducing import make_figures
    from da_cycler.progress.dispatch import Pending, dispatch
    from da_cycler.progress.failures import RunFailed, Stopped, TimedOut
    from da_cycler.progress.grouping import Grouping, TaskGroup
    from da_cycler.progress.job import Job
    from da_cycler.progress.model_check import check_model, prepared
    from da_cycler.progress.rerun import resume
    from da_cycler.progress.run_start import check_anywhere, start_run
    from da_cycler.report.status_text import failure_text, print_status
    from da_cycler.report.writing import Headline, rewrite_report, summarise
    from da_cycler.store import atomic, lock, permits
    from da_cycler.store.origin import Origin
    from da_cycler.store.run_directory import CONFIG, RunDirectory, is_run
    from da_cycler.sweep.any_runs import compare_runs
    from da_cycler.sweep.comparison import REPORT
    from da_cycler.sweep.conclusions import Conclusions
    from da_cycler.sweep.folder import Sweep, start_sweep
    from da_cycler.sweep.grid import MAX_POINTS, Point, SweepGrid
else:
    _HOMES = {
        alias.name: node.module
        for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(__import__(_HOMES[name], fromlist=[name]), name)
