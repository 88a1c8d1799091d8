"""Dates, durations and units of time, in all the forms that people and files give them."""

import re

import numpy as np
import pytest

from da_letkf import InputError, Settings, parse_date, parse_duration
from da_letkf.formats.dates import iso, to_dates
from letkf.samples import members, run, surface


@pytest.mark.parametrize(
    ("hours", "texts"),
    [
        (1.5, ["1.5h", "PT1.5H", "1h30m", "1H30M", "PT90M", "90 MIN", "1.5\xa0hours", "+5400s"]),
        (0.5, [".5h", "30m", "30min", "30 mins", "0.5 hrs", "1800 secs", "1800000ms"]),
        (12, ["P0.5D", "0.5 days"]),
        (30, ["P1DT6H", "P1D6H", "1 day, 6 hours", "1d 6h"]),
        (168, ["1w", "P1W", "1 week"]),
    ],
)
def test_a_duration(hours, texts):
    assert {text: parse_duration(text) / 3600 for text in texts} == dict.fromkeys(texts, hours)
    assert [Settings(window=text).window for text in texts] == texts


@pytest.mark.parametrize(
    "text",
    [
        *("1,5h", "1 5h", "1.2.3h", "P1M2D", "1M 2d", "1M", "P1M", "P", "6", "0h", "-6h", ""),
        *("1y", "1h30", "9" * 400 + "h"),
    ],
)
def test_a_duration_is_never_guessed(text):
    with pytest.raises(ValueError, match="should be a duration"):
        parse_duration(text)


def test_a_duration_has_the_last_digit_that_stored_runs_have():
    assert list(map(parse_duration, ["1.1h", "0.29h", "1.14s"])) == [3960, 1043.999999999, 1 + 0.14]


@pytest.mark.parametrize(
    "text",
    [
        *("2001-01-02T06", "2001/1/2 6:00", "2001-01-02_06:00:00.0", "20010102T0600Z"),
        *("2001-01-02 06:00 gmt", "2001-01-02T07:30+1:30", "2001-01-01T24:00-06", "2001-1-2 6:0:0"),
    ],
)
def test_a_config_and_a_table_read_a_date_alike(text):
    assert iso(text) == "2001-01-02T06:00:00Z"
    for calendar in "standard", "360_day":
        assert parse_date(text, calendar).isoformat() == "2001-01-02T06:00:00"


def test_a_date_is_in_its_calendar():
    assert parse_date("1-2-3").isoformat() == "0001-02-03T00:00:00"
    assert Settings(time="1-2-3").time == iso("001-2-3") == "0001-02-03T00:00:00Z"
    assert str(parse_date("2004-02-28T23:00-02:00", "noleap")) == "2004-03-01 01:00:00"
    with pytest.raises(ValueError, match="is no date in the calendar noleap"):
        parse_date("2004-02-29", "noleap")


@pytest.mark.parametrize(
    "units",
    [
        *(f"hours since 2020-03-01{t}" for t in (" 12", "T12", " 1230", " 6:5:4", " 12 -6", "")),
        *(
            f"hours since 2020-03-01 0:0:0 {zone}"
            for zone in ("-6:00", "6", "0:00", "UTC", "+0530")
        ),
        *(
            f"days since {date}"
            for date in ("2020", "2020-03", "202003", "20200301", "20200301T06")
        ),
        *(f"weeks {word} 2020-3-1" for word in ("SINCE", "after", "from", "ref", "@")),
        "msec since 2020-03-01T00:00:00Z",
    ],
)
def test_a_reference_time_is_read_as_udunits_reads_it(units):
    from cf_units import Unit

    # cf-units itself insists on the word "since".
    seconds = Unit(re.sub("after|from|ref|@", "since", units)).convert(
        1000.0, Unit("seconds since 1970-01-01")
    )
    (date,) = to_dates(np.array([1000.0]), units)
    assert np.datetime64(date[:-1]) == np.datetime64(round(seconds), "s")


@pytest.mark.parametrize(
    ("number", "units", "calendar", "date"),
    [
        (737790, "days since 0000-01-01", "standard", "2020-01-01"),
        (365, "days since 0000-01-01 00:00:00", "noleap", "0001-01-01"),
        (59, "days since 0-1-1", "proleptic_gregorian", "0000-02-29"),
        (2, "months since 2001-01-01", "360_day", "2001-03-01"),
        (737425, "days since 1-1-1 00:00:0.0", "standard", "2019-12-31"),
    ],
)
def test_early_years_and_other_calendars(number, units, calendar, date):
    assert to_dates(np.array([number]), units, calendar) == [f"{date}T00:00:00Z"]


@pytest.mark.parametrize("units", ["hours since 2020-01-01 12:00 EST", "months since 2020-01-01"])
def test_no_part_of_a_reference_time_is_passed_over(units):
    assert to_dates(np.zeros(1), units) is None


@pytest.mark.parametrize("time", ["24-12-26 06:00", "12-05-20", "3-4-5"])
def test_a_short_year_in_a_table_is_refused_as_it_may_be_a_day(tmp_path, time):
    state = surface().assign_coords(time=((), 0.0, {"units": "hours since 2026-12-24 06:00"}))
    text = f"time,variable,lon,lat,value,error_std / {time},t,22,0,290,1"
    with pytest.raises(InputError, match="no date with its year first"):
        run(tmp_path, members(state), text, window="6h")
