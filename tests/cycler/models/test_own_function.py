"""A user's Python function, and what any own model shares with it."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_cycler import Experiment, InputError, load_config, open_run
from da_cycler.models import model_of
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.report.status import status
from da_cycler.sweep import folder as sweeps
from da_cycler.sweep.grid import SweepGrid
from experiments import results, rewritten, run_here, stamps, work_off
from own_models import FUNCTION, ring, write_state

SHORT = ["cycling.end=2", "arms=[da]"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("function")
    return run_here(ring(folder, "function"), folder / "run", report=True).run.root


@pytest.fixture
def copied(clean, tmp_path):
    """The user's folder elsewhere, with the run in it."""
    return shutil.copytree(clean.parent, tmp_path / "moved")


def test_a_twin_experiment_learns_and_reports(clean, visit):
    run = open_run(clean)
    assert run.forecast["u"].dims == ("arm", "cycle", "member", "x") and run.forecast["u"].units
    last = run.scores.query("cycle == 3 and stage == 'forecast'").set_index("arm")["rmse"]
    assert last["da"] < last["noda"] / 5
    assert run.observations.groupby("cycle").size().tolist() == [6, 6, 6]
    text = visit(clean / "report.html", 1280).inner_text("body")
    assert "the function ring.py:forecast" in text and "RMSE of the analyses' mean" in text
    assert not re.search(r"\bnan\b|Imbalance|time \(s\)", text)


def test_the_config_is_an_experiment_however_it_is_made(clean):
    config = load_config(clean / "config.yaml")
    values = config.model_dump(mode="json")
    assert Experiment(**values) == Experiment.model_validate(values) == config
    assert not {"case", "iau", "blending"} & set(values) and config.ensemble.size == 3


def test_a_truth_among_the_members_is_warned_of(clean, tmp_path):
    told = "Member 2 starts from the truth"
    config = ring(tmp_path, "function", *SHORT, f"truth.file={tmp_path}/members/m2.nc")
    assert told in run_here(config, tmp_path / "run", report=True).run.report.read_text()
    assert "starts from the truth" not in (clean / "report.html").read_text()
    perturbed = ring(
        tmp_path, "function", f"truth.file={config.truth.file}", "ensemble.perturb.u=1"
    )
    assert not model_of(perturbed).warnings


def test_a_balance_and_a_start_that_do_not_fit_are_warned_of(tmp_path):
    dated = "cycling={start: 2001-01-02T00:00, interval: 6h, end: 2001-01-03T00:00}"
    settings = dated, f"model.balance={tmp_path}/ring.py:forecast"
    config = ring(tmp_path, "function", *settings, time_units="hours since 2001-01-01")
    unused, early = model_of(config).warnings
    assert "dab is not among the arms" in unused and "are of 2001-01-01 00:00" in early


def test_damage_is_remade_to_the_bit(clean, copied):
    root = copied / "run"
    (root / "initial/member_001.nc").unlink()
    (root / "da/cycle_002/forecast/member_000.nc").write_bytes(b"CDF")
    (root / "da/cycle_001/analysis/member_002.json").unlink()
    assert len(status(root)["files"]) == 3
    work_off(resume(root))
    assert results(root) == results(clean)


def test_mended_code_outdates_nothing_and_is_told(command, copied):
    root, before = copied / "run", stamps(copied / "run")
    (copied / "ring.py").write_text(FUNCTION + "# mended")
    run_here(ring(copied, "function", "cycling.end=8", "storage.keep_cycles=1"), root, report=True)
    assert not {name for name in rewritten(before, root) & set(before) if name.endswith(".nc")}
    for text in command("status", root)[1], (root / "report.html").read_text():
        assert re.search(r"were \w+ in cycles 1 to 3, \w+ in cycle 4", text)


def test_another_experiment_is_refused(copied):
    root, before = copied / "run", stamps(copied / "run")
    with pytest.raises(InputError, match=r"model\.parameters\.damping: 0\.95 there"):
        run_here(ring(copied, "function", "model.parameters.damping=1"), root)
    write_state(copied / "members/m0.nc", 9)
    with pytest.raises(InputError, match=r"ensemble\.files"):
        run_here(ring(copied, "function"), root)
    assert stamps(root) == before


def test_looking_at_a_run_imports_nothing(tmp_path):
    config = ring(tmp_path, "function", *SHORT)
    root = run_here(config, tmp_path / "run", report=True).run.root
    (tmp_path / "ring.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    shutil.rmtree(tmp_path / "members")
    commands = [["status", root], ["report", root], ["compare", root, "--out", tmp_path / "c"]]
    script = f"""
from da_cycler import open_run
from da_flows.cli import app
for arguments in {[list(map(str, words)) for words in commands]!r}:
    assert not app(arguments, standalone_mode=False)
assert open_run({str(root)!r}).analysis["u"].notnull().all()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("print('so far'); return 1 / 0", "ZeroDivisionError: division by zero"),
        ("raise SystemExit(0)", "raised SystemExit"),
        ("return state.u", "returned DataArray"),
        ("return state * float('nan')", "not finite at 12 of 12"),
        ("return state.rename(u='v')", "lacks the field u"),
        ("return state.isel(x=slice(5))", "(x: 5)"),
    ],
)
def test_a_function_that_fails(tmp_path, body, words):
    config = ring(tmp_path, "function", *SHORT)
    (tmp_path / "ring.py").write_text(f"def forecast(state, start, end, damping):\n    {body}")
    job = work_off(start_run(config, tmp_path / "run"))
    assert len(job.failures) == 4 and words in job.failures[0].reason
    if "print" in body:
        log = (tmp_path / "run/da/cycle_001/forecast/member_000.log").read_text()
        assert "so far" in log and 'ring.py", line 2' in log and "da_cycler" not in log


def test_what_the_functions_are_given(tmp_path):
    settings = [f"model.balance={tmp_path}/ring.py:balance", "arms=[da, dab]", "cycling.end=4"]
    settings += ["model.parameters.on=false", "truth.parameters={damping: 0.5}"]
    config = ring(tmp_path, "function", *settings)
    (tmp_path / "ring.py").write_text("""
import xarray as xr
print("imported", file=open(__file__ + ".imports", "a"))

def forecast(state, start, end, damping, on, seed, member, cycle):
    print(start, end, damping, repr(on), member, cycle, seed)
    return xr.Dataset({"u": ("x", damping * state.u.values)})

def balance(state, time, **parameters):
    print(time, parameters)
    return state.assign(u=state.u - state.u.mean() + 7)
""")
    root = run_here(config, tmp_path / "run").run.root
    assert (tmp_path / "ring.py.imports").read_text() == "imported\n"

    def said(name):
        return (root / name).read_text().splitlines()[1]

    assert said("truth/cycle_002.log").startswith("2.0 4.0 0.5 False -1 2")
    lines = [said(f"da/cycle_00{c}/forecast/member_00{m}.log") for c in (1, 2) for m in (0, 1)]
    assert (
        lines[1].startswith("0.0 2.0 0.95 False 1 1") and len({s.split()[-1] for s in lines}) == 4
    )
    assert said("dab/cycle_001/balanced/member_000.log") == "2.0 {'damping': 0.95, 'on': False}"
    u = open_run(root).forecast["u"].sel(arm="dab", cycle=2)
    np.testing.assert_allclose(u.mean("x"), 0.95 * 7)
    assert xr.load_dataset(root / "truth/cycle_002.nc")["x"].modulo == 12


def test_three_ways_to_give_the_members(clean, tmp_path):
    files = sorted((clean.parent / "members").iterdir())
    joined = xr.concat([xr.load_dataset(path) for path in files], "ens", data_vars=["u"])
    joined.to_netcdf(tmp_path / "all.nc")
    config = ring(tmp_path, "function", *SHORT, f"ensemble.files={tmp_path}/all.nc")
    run = open_run(run_here(config, tmp_path / "a").run.root)
    np.testing.assert_array_equal(run.initial["u"], open_run(clean).initial["u"])

    one = f"ensemble={{files: {tmp_path}/truth.nc, size: 12, perturb: {{u: 0.3}}}}"
    run = open_run(run_here(ring(tmp_path, "function", *SHORT, one), tmp_path / "b").run.root)
    noise = run.initial["u"] - xr.load_dataset(tmp_path / "truth.nc")["u"]
    assert float(noise.std("member", ddof=1).mean()) == pytest.approx(0.3, rel=0.2)


def test_a_file_without_values_is_a_network(tmp_path):
    (tmp_path / "net.csv").write_text("variable,x,error_std\nu,2.5,1e-9\nu,7,\n")
    config = ring(tmp_path, "function", f"observations.file={tmp_path}/net.csv", "arms=[da]")
    run = open_run(run_here(config, tmp_path / "run").run.root)
    between, on_a_point = (run.observations.query(f"x == {x}") for x in (2.5, 7))
    np.testing.assert_allclose(between["value"], run.truth["u"][:, 2:4].mean("x"), atol=1e-7)
    noise = on_a_point["value"].to_numpy() - run.truth["u"][:, 7].values
    assert set(on_a_point["error_std"]) == {0.1} and 0 < abs(noise).max() < 0.5


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_and_a_file_a_day(tmp_path, calendar):
    days = {"standard": ["02-28", "03-01", "03-02"], "360_day": ["02-28", "02-29", "02-30"]}[
        calendar
    ]

    def arrive(day):
        rows = [f"2001-{days[day]}T{hour}:00Z,u,{day + 2},{hour},1" for hour in ("01", "12")]
        text = "\n".join(["time,variable,x,value,error_std", *rows])
        (tmp_path / f"obs_{day}.csv").write_text(text)

    def run_until(day):
        cycling = f"start: 2001-02-28, interval: 12h, end: 2001-{days[day]}, calendar: {calendar}"
        settings = [f"cycling={{{cycling}}}", f"observations={{file: '{tmp_path}/obs_*.csv'}}"]
        units = {"time_units": "seconds since 2001-02-28", "calendar": calendar}
        config = ring(tmp_path, "command", *settings, "truth=null", "arms=[da]", **units)
        return run_here(config, tmp_path / "run", report=True).run.root

    arrive(0)
    before = stamps(root := run_until(1))
    arrive(1)  # its first row belongs to a cycle that has been run
    arrive(2)
    with (tmp_path / "obs_0.csv").open("a") as grown:
        grown.write(f"\n2001-{days[1]}T11:00Z,u,9,5,1")
    run_until(2)
    assert not {name for name in rewritten(before, root) & set(before) if name.endswith(".nc")}
    run = open_run(root)
    assert run.observations[["cycle", "x"]].values.tolist() == [[1, 2], [3, 9], [3, 3], [4, 4]]
    assert str(run.forecast["time"].values[-1]).startswith(f"2001-{days[2]}")
    assert pd.read_csv(root / "scores.csv")["date"].iloc[-1] == f"2001-{days[2]}T00:00:00"
    assert "Left out 1 observations that arrived after" in (root / "report.html").read_text()
    assert not run_here(load_config(root / "config.yaml"), root).steps
    (tmp_path / "obs_0.csv").unlink()
    before = results(root)
    assert results(run_until(2)) == before


def test_a_sweep_over_a_parameter(tmp_path):
    ring(tmp_path, "function")
    grid = SweepGrid(str(tmp_path / "ring.yaml"), SHORT, ["model.parameters.damping=0.5,1"])
    with sweeps.start_sweep(grid, tmp_path / "sweep") as sweep:
        for point in sweep.to_do:
            work_off(sweeps.start_point(point.config, sweep.root / point.folder), report=True)
    (tmp_path / "ring.py").write_text(FUNCTION + "# mended")
    with sweeps.start_sweep(grid, tmp_path / "sweep") as sweep:
        assert not sweep.to_do and sweep.comparison().table["rmse"].nunique() == 2


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model.function={}/gone.py:forecast", "gone.py cannot be read"),
        ("model.function={}/ring.py:forcast", "no function 'forcast'; it has forecast"),
        ("model.function=ring.py", "file.py:name"),
        ("model.parameters.extra=1", "cannot take (state, start, end, damping=…, extra=…)"),
        ("model.command=cp", "one of function and command"),
        ("case.kind=vortex", "either case"),
        ("ensemble.files={}/none/*.nc", "no such file"),
        ("ensemble.files={}/truth.nc", "single state"),
        ("ensemble.files={}/*.nc", "grids differ"),
        ("ensemble.size=4", "has 3 members"),
        ("ensemble.perturb.v=1", "the fields are u"),
        ("truth.file={}/wide.nc", "(x: 14)"),
        ("truth=null", "truth.file"),
        ("observations.variables=[v]", "the fields are u"),
        ("arms=[dab]", "model.balance"),
        ("arms=[iau]", "only with the blended model"),
        ("cycling.interval=6h", "cycling.start"),
        ("cycling={{start: 2001-02-30, interval: 6h, end: 2001-03-09}}", "calendar standard"),
        ("cycling={{start: 2001-01-01, interval: 6, end: 2001-03-09}}", "such as 90s"),
        ("cycling={{start: 2001-01-01, interval: 1M, end: 2001-03-09}}", "such as 90s"),
    ],
)
def test_refused_before_any_work(command, tmp_path, setting, words):
    ring(tmp_path, "function")
    write_state(tmp_path / "wide.nc", 1, points=14)
    arguments = [
        tmp_path / "ring.yaml",
        "--set",
        setting.format(tmp_path),
        "--out",
        tmp_path / "run",
    ]
    code, printed = command("run", *arguments)
    assert (code, words in printed, (tmp_path / "run").exists()) == (2, True, False), printed


def test_check_says_what_it_finds(command, tmp_path):
    ring(tmp_path, "function")
    code, printed = command("check", tmp_path / "ring.yaml")
    assert code == 0
    for words in "u (x: 12) m s-1", "periodic", "6 in reach", "repeats itself", "21 forecasts":
        assert words in printed
    (tmp_path / "ring.py").write_text(
        "import random\n" + FUNCTION.replace("0.1", "random.random()")
    )
    assert "does not repeat itself" in command("check", tmp_path / "ring.yaml")[1]


COSTLY_START = """
import functools, time, numpy

@functools.cache
def compiled():
    print("compiled", file=open(__file__ + ".log", "a"), flush=True)
    time.sleep(1.5)
    return numpy.ones(50_000_000)

def forecast(state, start, end, damping):
    return state.assign(u=damping * state.u + compiled()[0])
"""


def test_check_reaches_a_network_and_lets_a_large_model_compile_once(command, tmp_path):
    ring(tmp_path, "function")
    (tmp_path / "ring.py").write_text(COSTLY_START)
    (tmp_path / "network.csv").write_text("variable,x\nu,2\nu,5\nu,7\n")
    network = f"observations={{file: {tmp_path}/network.csv}}"
    code, printed = command("check", tmp_path / "ring.yaml", "--set", network)
    assert code == 0 and "cycle 1: 3 in reach." in printed
    assert (tmp_path / "ring.py.log").read_text() == "compiled\n"


def test_a_named_rerun_runs_the_new_code_and_warns_of_pruned_states(copied):
    root, name = copied / "run", "da/cycle_001/forecast/member_000.nc"
    (copied / "ring.py").write_text(FUNCTION.replace("0.1", "0.2"))
    before = results(run_here(ring(copied, "function"), root).run.root)
    work_off(resume(root, "da", 1))
    assert results(root)[name] != before[name]
    run_here(ring(copied, "function", "storage.keep_cycles=1"), root)
    with resume(root, "noda", 3, 1) as job:
        assert "cycles 1 to 2 were pruned" in job.warnings[0]


@pytest.fixture
def ocean(tmp_path):
    """States as xarray users save them: a time, levels, land, a scalar, and a Greek name."""
    for number in range(3):
        values = 280 + number + np.random.default_rng(number).normal(size=(1, 3, 4, 6))
        values[..., 0, 0] = np.nan
        state = xr.Dataset(
            {"θ": (("time", "depth", "lat", "lon"), values.astype("f4")), "heat": 1.0},
            {
                "time": [np.datetime64("2001-01-01")],
                "depth": ("depth", [5.0, 50, 500], {"units": "m", "actual_range": [5, 500]}),
                "lat": [10.0, 11, 12, 13],
                "lon": np.arange(6.0),
            },
        )
        state.to_netcdf(tmp_path / f"{number}.nc")
    (tmp_path / "ocean.yaml").write_text("""
model: {function: ocean.py:forecast}
ensemble: {files: '[01].nc'}
truth: {file: 2.nc}
cycling: {start: 2001-01-01, interval: 6h, end: 2001-01-01T12:00}
arms: [da]
analysis: {localisation: {radius: 300}}
""")

    def with_function(body, *settings):
        (tmp_path / "ocean.py").write_text(f"def forecast(state, start, end):\n    return {body}")
        return start_run(load_config(tmp_path / "ocean.yaml", settings), tmp_path / "run")

    return with_function


def test_a_function_may_drop_a_dimension_of_one_and_stamp_its_date(ocean):
    job = work_off(ocean("(state[['θ']].isel(time=0) + 1).assign_coords(time=end)"), report=True)
    assert not job.failures
    last = xr.load_dataset(job.run.member("da", 2, "analysis", 1))
    assert last["θ"].shape == (1, 3, 4, 6) and last["θ"].isnull().sum() == 3 and last["heat"] == 1
    assert last["time"].values == np.datetime64("2001-01-01T12:00")
    assert (
        job.scores["rmse"].notna().all() and "θ, member 0, at depth" in job.run.report.read_text()
    )


def test_a_scalar_that_goes_nan_is_a_failure(ocean):
    failures = work_off(ocean("state.assign(heat=float('nan'))")).failures
    assert "heat is no longer finite" in failures[0].reason


def test_settings_that_do_not_suit_the_grid_are_refused_at_once(ocean):
    with pytest.raises(InputError, match="radius"):
        work_off(ocean("state", "analysis.localisation.radius=null"))


def test_a_whole_number_is_the_same_parameter_however_it_is_written(tmp_path):
    run_here(ring(tmp_path, "function", *SHORT, "model.parameters.damping=1"), tmp_path / "run")
    again = ring(tmp_path, "function", *SHORT, "model.parameters.damping=1.0")
    assert not run_here(again, tmp_path / "run").steps
