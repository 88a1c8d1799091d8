"""`cycler check`."""

from functools import partial

import loky

from da_cycler import load_config
from da_cycler.for_flows import check_model, prepared
from da_flows.console import console
from da_flows.workers.interface import Watch
from da_flows.workers.starting import start_workers
from da_flows.workers.warming import warm_up


def main(source: str, settings: list[str]) -> None:
    config = load_config(source, settings)
    with prepared(config) as model, start_workers(model.root, 1) as workers:
        watch = Watch(seconds=config.recovery.timeout, warm_up=partial(warm_up, model))
        for line in check_model(model, partial(workers.call, watch=watch), loky.cpu_count()):
            console.print(line)
