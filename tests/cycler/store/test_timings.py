from da_cycler.store import timings
from da_cycler.store.run_directory import RunDirectory
from experiments import tiny


def test_a_row_that_a_kill_cut_short_is_left_out(tmp_path):
    run = RunDirectory(tmp_path, tiny())
    timings.record(run, "forecast", "da", 1.5)
    with run.timings.open("a") as file:
        file.write("forecast,d")
    timings.record(run, "analyse", "da", 2)  # This row is joined to the broken one.
    timings.record(run, "observe", None, 3)
    assert timings.read_timings(run).values.tolist() == [
        ["forecast", "da", 1.5],
        ["observe", "", 3],
    ]
