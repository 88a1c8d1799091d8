"""Failing a flow run for a known reason, with that reason logged once and no traceback."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from prefect import get_run_logger
from prefect.client.schemas import State
from prefect.runtime import deployment, flow_run
from prefect.states import Failed

from da_cycler.for_flows import RunFailed
from da_flows.ui_wording import for_the_ui, storable
from da_letkf import InputError

Parameters = ParamSpec("Parameters")

_LOG = logging.getLogger("prefect.flow_runs")
_explained: set[str] = set()  # the ids of the flow runs that have logged their reason


def fail_without_traceback(body: Callable[Parameters, None]) -> Callable[Parameters, State | None]:
    """Wrap a flow's function, so that RunFailed or InputError fails it without a traceback.

    Whoever calls the flow still gets the exception.
    """

    @wraps(body)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> State | None:
        logged: set[str] = set()

        def listen(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.ERROR:
                logged.update(record.getMessage().splitlines())
            return True

        _LOG.addFilter(listen)
        try:
            body(*args, **kwargs)
        except (RunFailed, InputError) as error:
            message = storable(for_the_ui(str(error)) if deployment.id else str(error))
            if new_lines := [line for line in message.splitlines() if line not in logged]:
                get_run_logger().error("%s", "\n".join(new_lines))
            _explained.add(str(flow_run.id))
            return Failed(message=message, data=error)
        finally:
            _LOG.removeFilter(listen)
        return None

    return call


def _drop_repeated_reason(record: logging.LogRecord) -> bool:
    """Keep Prefect from repeating a logged reason, in its last line or with a traceback."""
    if str(getattr(record, "flow_run_id", "")) not in _explained:
        return True
    if record.getMessage().startswith("Finished in state Failed"):
        record.msg, record.args = "Finished in state Failed", ()
    return not (record.exc_info and isinstance(record.exc_info[1], RunFailed | InputError))


def _make_storable(record: logging.LogRecord) -> bool:
    record.msg, record.args = storable(record.getMessage()), ()
    return True


_LOG.addFilter(_make_storable)
_LOG.addFilter(_drop_repeated_reason)
