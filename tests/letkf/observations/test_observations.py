"""Files of observations, as people and their programs save them."""

import codecs
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from da_letkf import InputError, read_observations
from da_letkf.formats.text import decode_text

HEADER = "time,variable,x,z,value,error_std\n"
CLEAN = HEADER + "25,rho_u,-1250.5,62.5,0.125,0.5\n50,P,1500,0,-3.25e-2,2\n"
EXPECTED = pd.DataFrame(
    {
        "time": [25.0, 50.0],
        "variable": ["rho_u", "P"],
        "x": [-1250.5, 1500.0],
        "z": [62.5, 0.0],
        "value": [0.125, -0.0325],
        "error_std": [0.5, 2.0],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


NOTED = each_line(lambda line: line + ",Zürich 5 °C")
VARIANTS = {
    "clean": CLEAN,
    **{name: NOTED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252", "cp850")},
    **{name: NOTED.encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-be", "mac_roman")},
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "Shift JIS": each_line(lambda line: line + ",観測所").encode("shift_jis"),
    "semicolons and decimal commas": EUROPEAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "a row of dashes": CLEAN.replace("std\n", "std\n-,,---,-,,\n"),
    "thousands": EUROPEAN.replace("1250", "1.250").replace("1500", "1.500"),
    "thin spaces": EUROPEAN.replace("1250", "1\u202f250").replace("-", "\u2212"),
    "quoted thousands": CLEAN.replace("-1250.5", '"-1,250.5"').replace("1500", '"1,500"'),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', EUROPEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "aligned": each_line(lambda line: "  " + line.replace(",", "   ")),
    "letter case": CLEAN.swapcase(),
    "stray spaces": CLEAN.replace(",", " , ").replace("error_std", "Error Std\u00a0"),
    "index column": each_line(lambda line: "," + line + ",,"),
    "two-line note": each_line(lambda line: line + ',"a,\nb"'),
    "title": 'The value of each variable, 5" gauge\nsep=,\n\n' + CLEAN,
    "comments": "# variable, value, error_std\n" + CLEAN + "# the end\n",
    "numpy's header": "# " + CLEAN,
    "empty rows": each_line(lambda line: "\n,,,,,\n  \n" + line),
    "joined files": CLEAN.replace("\n50", "\n\ufeff" + HEADER + "50"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "Fortran": CLEAN.replace("e-2", "D-02"),
    "variance": CLEAN.replace("_std", "_variance")
    .replace(",0.5\n", ",0.25\n")
    .replace(",2\n", ",4\n"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("observations") / "obs.csv"

    def read(content, require_time=True, variables=("rho_u", "P")):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_observations(path, require_time=require_time, variables=variables)

    return read


@pytest.mark.parametrize("name", VARIANTS)
def test_each_way_of_saving_gives_the_clean_table(read, name):
    pd.testing.assert_frame_equal(
        read(VARIANTS[name]).drop(columns="row"), EXPECTED, check_exact=True
    )


def test_rows_are_numbered_as_the_file_has_them(read):
    assert list(read("Title\n\n" + CLEAN.replace("\n50", "\n\n50"))["row"]) == [4, 6]


@pytest.mark.parametrize(
    "marker", ["", " ", "NaN", "NA", "n/a", "#N/A", "#DIV/0!", "#NV", "NULL", "-"]
)
def test_a_marker_of_none_is_nan(read, marker):
    table = read(CLEAN.replace("0.125", marker).replace("\n50,", f"\n{marker},"))
    np.testing.assert_array_equal(table[["value", "time"]], [[np.nan, 25], [-0.0325, np.nan]])


def test_a_time_that_is_not_needed_may_be_a_date_or_absent(read):
    dated = CLEAN.replace("\n25,", "\n2024-05-01 12:00,")
    assert read(dated, require_time=False)["time"][0] == "2024-05-01 12:00"
    assert "time" not in read(each_line(lambda line: line.partition(",")[2]), require_time=False)


def test_names_that_differ_only_in_case_are_kept_apart(read):
    table = read(CLEAN.replace("rho_u", "p"), variables=["P", "p"])
    assert list(table["variable"]) == ["p", "P"]
    with pytest.raises(InputError, match="row 2: the variable 'rho_u' could be any of"):
        read(CLEAN, variables=["Rho_u", "RHO_U", "P"])


def test_a_number_that_reads_two_ways_follows_its_own_column(read):
    mixed = EUROPEAN.replace("0,125", "1,125").replace("0,5\n", "0.5\n").replace(";2\n", ";2.125\n")
    np.testing.assert_array_equal(
        read(mixed)[["value", "error_std"]], [[1.125, 0.5], [-0.0325, 2.125]]
    )


def test_a_header_alone_is_an_empty_table(read):
    assert list(read(HEADER)) == [*EXPECTED, "row"] and read(HEADER).empty


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",P,", ",T,"), "row 3: unknown variable 'T'; the fields are rho_u, P"),
        (CLEAN.replace(",z,", ",y,"), "column 'z' is missing; it has time, variable, x, y"),
        (CLEAN.replace("error_std", "error"), r"'error_std' \(or 'error_variance'\) is missing"),
        (CLEAN.replace("time", "when"), "column 'time' is missing"),
        (each_line(lambda line: line + ",value"), "2 columns are called 'value'"),
        (CLEAN.replace("62.5", "62.5 m"), "row 2: z is '62.5 m', which is not a number"),
        (CLEAN.replace("62.5", "6_2"), "row 2: z is '6_2', which is not a number"),
        (CLEAN.replace(",2\n", ",0\n"), "row 3: error_std is 0"),
        (CLEAN.replace(",2\n", ",-2\n"), "row 3: error_std is -2"),
        (CLEAN.replace(".", ","), "row 2: there are 10 cells.*decimal comma"),
        (CLEAN.replace("1500", '"1,500"'), "row 3: x is '1,500', which could mean 1.5 or 1500"),
        (EUROPEAN.replace("1500", "1.500"), "row 3: x is '1.500', which could mean 1.5 or 1500"),
        (CLEAN[:-9], "row 3: .*truncated"),
        (CLEAN.replace(",rho_u", ',"rho_u'), "row 2: a quotation mark is not closed"),
        (CLEAN.removeprefix(HEADER), "the header is missing"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (b"PK\x03\x04", "workbook"),
        (b"\x01\x02\x03", "not a text file"),
        (b"\n", "is empty"),
    ],
)
def test_a_wrong_file_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=rf"obs\.csv.*{message}"):
        read(content)


def test_a_file_that_is_not_there_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path / "absent.csv", tmp_path, tmp_path / "pipe"):
        with pytest.raises(InputError, match="cannot be read"):
            read_observations(path)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_gives_the_clean_table(tmp_path, format):
    data = xr.Dataset({name: ("obs", EXPECTED[name].to_numpy()) for name in EXPECTED})
    data["time"] = ("obs", data["time"].values / 60, {"units": "minutes"})
    data["x"] = ("obs", [-1250.5, np.nan])
    packing = {"x": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    data.to_netcdf(tmp_path / "obs.nc", format=format, encoding=packing)
    table = read_observations(tmp_path / "obs.nc", require_time=True)
    pd.testing.assert_frame_equal(table, EXPECTED.assign(x=[-1250.5, np.nan], row=[1, 2]))


@pytest.mark.parametrize("case", ["vortex", "bubble"])
def test_the_authors_observations_read(shared, case):
    path = shared / "reference" / f"replay_{case}" / "observations.csv"
    table = read_observations(path, require_time=True).drop(columns="row")
    expected = pd.read_csv(path, converters=dict.fromkeys(["value", "error_std"], float))
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, check_exact=True)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(list(VARIANTS.values())))
    data = bytearray(content if isinstance(content, bytes) else content.encode())
    scraps = st.binary(max_size=4) | st.text("0123456789,.;'\" \n\t#e-", max_size=6).map(str.encode)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 6))] = draw(scraps)
    return bytes(data)


@settings(max_examples=300)
@given(damaged() | st.binary() | st.binary().map(lambda data: b"CDF\x01" + data))
def test_any_bytes_give_a_table_or_a_refusal(read, data):
    try:
        table = read(data)
    except InputError as error:
        assert "obs.csv" in str(error)
    else:
        assert list(table) == [*EXPECTED, "row"] and not (table["error_std"] <= 0).any()


@given(
    st.text(st.characters(categories=["L", "N", "P"])),
    st.sampled_from(["utf-8", "utf-16", "utf-32"]),
)
def test_text_survives_its_encoding(text, encoding):
    assert decode_text(f"a: {text}\r\n".encode(encoding), "file") == f"a: {text}\n"
