"""`analysis.reader`, and files that never end."""

import pandas as pd
import pytest

from da_letkf import InputError, Members, Settings, load_function, read_observations
from letkf.samples import members, run, save, surface

AIR = members(surface(290.0, units="K"))


def reader(folder, body):
    (folder / "obs.bin").write_bytes(b"\0\1")
    (folder / "mine.py").write_text(f"import pandas as pd\ndef read(path):\n    {body}\n")
    return f"{folder}/mine.py:read"


def test_a_readers_table_is_treated_like_a_csv(tmp_path):
    body = """return pd.DataFrame({
        "Station": [b"A", None, b"C"],
        "time": pd.to_datetime(["2020-01-01 01:00+01:00", None, "2020-01-01 01:00+01:00"]),
        "lon": pd.array([22, 23, None], "Int64"),
        "lat": "0.5",
        "variable": pd.Categorical(["t"] * 3),
        "value (degC)": [17.5, 18, 19],
        "error_std": 1,
    }).set_index(["Station", "time"])"""
    ours = run(tmp_path, AIR, tmp_path / "obs.bin", reader=reader(tmp_path, body)).feedback
    text = "Station,time,lon,lat,variable,value (degC),error_std / A,2020-01-01,22,.5,t,17.5,1"
    theirs = run(tmp_path, AIR, text + " / ,,23,.5,t,18,1 / C,2020-01-01,,.5,t,19,1").feedback
    pd.testing.assert_frame_equal(ours, theirs.assign(row=[1, 2, 3]))
    assert list(ours["fate"]) == ["used", "used", "missing value"]
    nothing = reader(tmp_path, "return pd.DataFrame()")
    assert (
        Members(save(tmp_path, AIR), Settings(reader=nothing))
        .observations(tmp_path / "obs.bin")
        .empty
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"obs.bin: analysis.reader, .*:read, failed in line 3: ZeroDivisionError"),
        ("raise SystemExit(2)", "failed in line 3: SystemExit"),
        ("pass", "should return a pandas DataFrame, not NoneType"),
        ("return (", "analysis.reader: .*mine.py cannot be imported: SyntaxError"),
        ("return pd.DataFrame({'value': [1]})", "obs.bin: the column 'variable' is missing"),
    ],
)
def test_a_readers_faults_are_named(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, AIR, tmp_path / "obs.bin", reader=reader(tmp_path, body))


def test_a_file_that_never_ends_is_refused(tmp_path):
    (endless := tmp_path / "endless.py").symlink_to("/dev/zero")
    own = Members(save(tmp_path, AIR), Settings(reader=reader(tmp_path, "path.read_bytes()")))
    for read in read_observations, Members, own.observations:
        with pytest.raises(InputError, match="a device, which may never end"):
            read(endless)
    with pytest.raises(InputError, match="not a plain file"):
        load_function(f"{endless}:read")
