"""The members' time: what it rests on, its calendar, and the window around it."""

import re

import numpy as np
import pytest

from da_letkf import InputError, Members, Settings
from letkf.samples import members, run, save, surface

HEAD = "variable,lon,lat,value,error_std,time / "


def at(value, units, **attrs):
    return members(surface().assign_coords(time=((), value, {"units": units} | attrs)))


def rows(*times):
    return HEAD + " / ".join(f"t,22,0,290,1,{time}" for time in times)


@pytest.mark.parametrize(
    ("units", "step", "window", "edge"),
    [("hours since 2020-01-01 12", 6.0, "6h", "2020-01-01T15:00"), ("days", 0.1, 0.1, 0.05)],
)
def test_a_row_on_the_edge_is_used_by_the_earlier_analysis_alone(
    tmp_path, units, step, window, edge
):
    fates = [run(tmp_path, at(time, units), rows(edge), window=window).fates for time in (0, step)]
    assert fates == [["used"], ["outside window"]]


def test_a_real_day_that_the_members_lack_is_not_taken_for_the_next(tmp_path):
    states = at(1.0, "days since 2004-02-28", calendar="noleap")
    text = rows("2004-02-29", "2004-03-01")
    assert "lacks the day of 1 of the observations" in run(tmp_path, states, text).warnings
    result = run(tmp_path, states, text, window=".5h")
    assert result.fates == ["outside window", "used"] and "2004-02-29" in result.warnings
    with pytest.raises(InputError, match=r"analysis\.time is 2004-02-29"):
        Members(tmp_path / "m0.nc", Settings(time="2004-02-29"))


def test_the_year_zero_is_a_doubt_that_a_key_settles(tmp_path):
    paths = save(tmp_path, at(737790.0, "days since 0000-01-01"))
    clock = Members(paths).clock
    assert clock.texts() == ["2020-01-01T00:00:00Z"]
    name, key, value = re.search(r"attributes\.(\w+)\.(\w+)=(\w+)", clock.basis.doubt).groups()
    settled = Members(paths, Settings(attributes={name: {key: value}})).clock
    assert settled.texts() == clock.texts() and not settled.basis.doubt


@pytest.mark.parametrize("date", ["2005-08-28_12:00:00", "0000-01-01_06:00:00"])
def test_dates_in_text_are_shown_as_dates(tmp_path, date):
    state = surface().assign(Times=("Time", np.array([date], "S19")))
    clock = Members(save(tmp_path, members(state, "t"))).clock
    assert clock.texts() == [date.replace("_", "T") + "Z"]
    assert str(clock.basis) == "from the dates in Times"


def test_the_hints_for_a_window_without_a_date_work(tmp_path):
    text, dated = rows("2001-01-01T06:00"), {"time": {"units": "hours since 2001-01-01"}}
    cases = [
        (at(6.0, "hours"), "attributes.time.units='hours since 2001-01-01'", {"attributes": dated}),
        (members(surface()), "Give it in analysis.time", {"time": "2001-01-01T06:00"}),
    ]
    for states, hint, settings in cases:
        with pytest.raises(InputError, match=hint):
            run(tmp_path, states, text, window="1h")
        assert run(tmp_path, states, text, window="1h", **settings).fates == ["used"]
