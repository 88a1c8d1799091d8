"""A model whose calendar is not that of the run, or of the real observations."""

import pytest

from da_cycler import InputError
from da_cycler.cycle.observation_files import left_out, read_by_cycle
from da_cycler.models import model_of
from da_cycler.store import parsed_rows
from own_models import ring

DATED = "cycling={start: 2004-02-28T12:00, interval: 1d, end: 2004-04-03}"
UNITS = "hours since 2004-02-28 12"


@pytest.mark.parametrize(
    ("members", "run"), [("NOLEAP", "standard"), ("gregorian", "360_day"), ("366_day", "noleap")]
)
def test_another_calendar_is_named_with_the_key_that_takes_it(tmp_path, members, run):
    settings = [DATED, f"cycling.calendar={run}"]
    config = ring(tmp_path, "function", *settings, time_units=UNITS, calendar=members)
    (warning,) = model_of(config).warnings
    hint = warning.rpartition("Set ")[2].removesuffix(".")
    assert not model_of(ring(tmp_path, "function", *settings, hint)).warnings


@pytest.mark.parametrize(
    ("members", "run"),
    [("365_day", "noleap"), ("proleptic_gregorian", "gregorian"), (None, "noleap")],
)
def test_calendars_that_agree_give_no_warning(tmp_path, members, run):
    settings = [DATED, f"cycling.calendar={run}"]
    config = ring(tmp_path, "function", *settings, time_units=UNITS, calendar=members)
    assert not model_of(config).warnings


def rows(folder, calendar, *days):
    lines = [f"{day},u,1,0,1\n" for day in days]
    (folder / "obs.csv").write_text("time,variable,x,value,error_std\n" + "".join(lines))
    settings = [DATED, f"cycling.calendar={calendar}", f"observations.file={folder}/obs.csv"]
    return read_by_cycle(model_of(ring(folder, "function", *settings)))


@pytest.mark.parametrize(
    ("calendar", "day", "cycle"), [("noleap", "2004-02-29", 1), ("360_day", "2004-03-31", 3)]
)
def test_a_real_day_that_the_model_lacks_is_left_out_and_counted(tmp_path, calendar, day, cycle):
    table = rows(tmp_path, calendar, day, "2004-03-01T12:00", "")
    assert list(table["cycle"]) == [0, cycle, 0]
    assert left_out(parsed_rows.decode(parsed_rows.encode(table))) == [
        "Left out 1 observations that have no time.",
        "Left out 1 observations that are of a day that cycling.calendar lacks.",
    ]


def test_a_day_that_never_was_is_still_refused(tmp_path):
    with pytest.raises(InputError, match=r"2003-02-29.* is no date in the calendar noleap"):
        rows(tmp_path, "noleap", "2003-02-29")
