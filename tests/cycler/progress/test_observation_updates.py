"""Which observations a cycle has, when files change between the runs."""

import random
import shutil
from concurrent.futures import Future
from itertools import count
from types import SimpleNamespace

import pytest

from da_cycler import InputError, load_config
from da_cycler.cycle.observation_files import left_out
from da_cycler.cycle.plan import plan_of
from da_cycler.models.own.model import OwnModel
from da_cycler.progress.dispatch import dispatch
from da_cycler.progress.file_check import FileCheck
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.store import atomic
from da_cycler.store.records import read_record
from da_cycler.store.run_directory import RunDirectory
from da_cycler.sweep import folder as sweeps
from da_cycler.sweep.grid import SweepGrid
from experiments import results, stamps, work_off
from own_models import ring


class Killed(BaseException):
    pass


class Project:
    """The ring with a cycle at each whole time. A row is its cycle and its x, which is unique."""

    def __init__(self, folder, network=False):
        self.folder, self.network, self.pattern = folder, network, "obs/*.csv"
        self.settings = ["arms=[da]"]

    @property
    def root(self):
        return self.folder / "run"

    def write(self, name, rows, extra=""):
        """With a further column, if `extra` has its name. Rows of None make a file of no bytes."""
        columns = ["time", "variable", "x", *["value"] * (not self.network), "error_std", extra]
        cells = {"variable": "u", "value": 1, "error_std": 1, extra: 1}
        lines = [[c for c in columns if c]]
        lines += [[(cells | {"time": t, "x": x})[c] for c in lines[0]] for t, x in rows or []]
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            "" if rows is None else "".join(f"{','.join(map(str, x))}\n" for x in lines)
        )

    def config(self, end, *settings):
        file = f"observations={{file: '{self.folder / self.pattern}'}}"
        truth = [] if self.network else ["truth=null"]
        cycling = f"cycling={{interval: 1, end: {end}}}"
        return ring(self.folder, "function", file, cycling, *truth, *self.settings, *settings)

    def start(self, end, *settings):
        return start_run(self.config(end, *settings), self.root)

    def run(self, end, *settings, fail=None):
        """Returns the warnings."""
        return work(self.start(end, *settings), fail)

    def used(self, cycle, arm="da"):
        path = self.root / f"{arm}/cycle_{cycle:03d}/feedback.nc"
        return sorted(read_record(path).table("obs")["x"])

    def is_complete(self):
        return not FileCheck(plan_of(RunDirectory.open(self.root))).to_do()


def work(claimed, fail=None):
    """Do a job's steps, except that the analysis of this arm and cycle fails."""

    def submit(step, after):
        future = Future()
        if step.place[:3] == ("analyse", *(fail or ())):
            future.set_exception(ValueError("a bug"))
        else:
            future.set_result(step.execute())
        return future

    with claimed as job:
        warnings = "\n".join(job.warnings)
        list(dispatch(job, SimpleNamespace(size=1), submit))
    return warnings


@pytest.fixture
def project(tmp_path):
    """One cycle is analysed, and both files have rows for the next."""
    project = Project(tmp_path / "project")
    project.write("obs/a.csv", [(1, 1), (2, 2)])
    project.write("obs/b.csv", [(2, 3), (3, 4)])
    assert not project.run(1)
    return project


class Oracle:
    """The rule, on lists of rows."""

    def __init__(self):
        self.pattern, self.files, self.analysed = None, {}, {}

    def read(self, pattern, present):
        """Returns the files that have gone, and whose rows some cycle still waits for."""
        there = {row for rows in present.values() for row in rows}
        gone = {
            name: rows
            for name, rows in (self.files if pattern == self.pattern else {}).items()
            if name not in present and any(at not in self.analysed for at, _ in set(rows) - there)
        }
        self.pattern, self.files = pattern, gone | present
        return gone

    def rows(self, cycle):
        now = sorted(x for rows in self.files.values() for at, x in rows if at == cycle)
        return self.analysed.get(cycle, now)


def change_a_file(project, disk, chance, new_rows):
    single = "*" not in project.pattern
    folder = project.pattern.partition("/")[0]
    fresh = project.pattern if single else f"{folder}/{chance.randrange(10**6)}.csv"
    name = chance.choice([n for n in disk if n.startswith(folder)] or [fresh])
    rows = disk.get(name, [])
    change = chance.choice(["new", "grow", "withdraw", "column", "empty", "rename", "delete"])
    if change in ("rename", "delete") and name in disk:
        del disk[name]
        if change == "delete" or single:
            (project.folder / name).unlink()
        else:
            (project.folder / name).rename(project.folder / fresh)
            disk[fresh] = rows
            if chance.random() < 0.5:  # as when a log is rotated
                disk[name] = new_rows()
                project.write(name, disk[name])
    elif change == "empty":
        disk[name] = []
        project.write(name, chance.choice([None, []]))
    else:
        name = fresh if change == "new" else name
        by_change = {"grow": rows + new_rows(), "withdraw": rows[::2], "column": rows}
        disk[name] = by_change.get(change, new_rows())
        project.write(name, disk[name], chance.choice(["", "station", "cycle"]))


def start_and_be_killed(project, end, at, monkeypatch):
    """Before the folder's file number `at` is put in place."""
    moves, move = count(), atomic.move

    def move_or_die(*arguments):
        if next(moves) == at:
            raise Killed
        move(*arguments)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(atomic, "move", move_or_die)
        with project.start(end):
            raise Killed


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_changes_and_failures_follows_the_rule(tmp_path, monkeypatch, seed):
    chance, oracle, end, xs = random.Random(seed), Oracle(), 1, count(1)
    project = Project(tmp_path / "0", network=seed % 3 == 2)
    project.pattern = "obs/only.csv" if seed % 4 == 1 else "obs/*.csv"
    project.settings = ["arms=[noda, da]", *["storage.keep_cycles=1"] * (seed % 2)]

    def new_rows():
        return [(chance.randint(max(end - 2, 1), end + 3), next(xs) / 64) for _ in range(4)]

    disk = {"obs/only.csv": new_rows()}
    project.write("obs/only.csv", disk["obs/only.csv"])
    for turn in range(1, 8):
        fail = ("da", chance.randint(end - 1, end)) if chance.random() < 0.4 else None
        way = chance.choice(["run"] * 5 + ["rerun", "own config"]) if oracle.pattern else "run"
        if way == "run":
            folder = project.pattern.partition("/")[0]
            gone = oracle.read(project.pattern, {n: disk[n] for n in disk if n.startswith(folder)})
            warnings = project.run(end, fail=fail)
            assert all(name.partition("/")[2] in warnings for name in gone), (gone, warnings)
        elif way == "rerun":
            work(resume(project.root), fail)
        else:
            settings = [f"cycling.end={end}", f"model.function={project.folder}/ring.py:forecast"]
            own = load_config(project.root / "config.yaml", settings)
            work(start_run(own, project.root), fail)

        run = RunDirectory.open(project.root)
        for cycle in range(1, run.config.cycling.cycles + 1):
            assert sorted(read_record(run.observations(cycle)).table("obs")["x"]) == oracle.rows(
                cycle
            )
            if run.feedback("da", cycle).exists():
                assert project.used(cycle) == oracle.analysed.setdefault(cycle, oracle.rows(cycle))
        assert fail or project.is_complete()

        end += chance.randint(0, 1)
        for _ in range(chance.randint(1, 3)):
            change_a_file(project, disk, chance, new_rows)
        event = chance.choice(["pattern", "move", "kill", "", ""])
        if event == "pattern":
            project.pattern = f"qc{turn}/*.csv"
            disk[name := f"qc{turn}/only.csv"] = new_rows()
            project.write(name, disk[name])
            oracle.read(project.pattern, {name: disk[name]})
            with project.start(end):
                pass
        elif event == "move":
            project.folder = project.folder.rename(tmp_path / str(turn))
        elif event == "kill":
            start_and_be_killed(project, end, 0, monkeypatch)


@pytest.mark.parametrize("at", range(7))
def test_a_killed_start_leaves_the_old_rows_or_the_new(project, monkeypatch, at):
    project.run(2, fail=("da", 2))
    project.write("obs/a.csv", [(1, 5), (2, 6)])
    (project.folder / "obs/b.csv").unlink()
    start_and_be_killed(project, 3, at, monkeypatch)
    is_new = RunDirectory.open(project.root).config.cycling.cycles == 3
    work(resume(project.root), ("da", 3))
    assert project.used(2) == ([3, 6] if is_new else [2, 3])
    assert "b.csv" in project.run(3)
    assert (project.used(1), project.used(3)) == ([1], [4]) and project.is_complete()


def test_going_on_gives_the_bits_of_one_run_and_again_writes_nothing(project):
    project.write("obs/c.csv", [(3, 5)])
    project.run(3)
    before = stamps(project.root)
    project.run(3)
    assert stamps(project.root) == before
    work(start_run(project.config(3), project.folder / "at_once"))
    assert results(project.folder / "at_once") == results(project.root)


def test_a_row_that_is_flagged_after_a_failure_is_not_used(project):
    header = "time,variable,x,value,error_std,left_out\n"
    for flag, fail in ("", ("da", 2)), ("flagged", None):
        (project.folder / "obs/b.csv").write_text(f"{header}2,u,3,1,1,{flag}\n")
        project.run(2, "arms=[noda, da]", fail=fail)
    assert list(read_record(project.root / "da/cycle_002/feedback.nc").table("obs")["fate"]) == [
        "used",
        "flagged",
    ]
    assert (
        read_record(project.root / "noda/cycle_002/scores.nc").rows("row")[0]["observations"] == 1
    )


def test_files_that_are_merged_or_copied_give_each_row_once(project):
    shutil.rmtree(project.folder / "obs")
    project.write("obs/all.csv", [(1, 1), (2, 2), (2, 3), (3, 4), (3, 5)])
    shutil.copy(project.folder / "obs/all.csv", project.folder / "obs/copy.csv")
    assert not project.run(3)
    assert (project.used(2), project.used(3)) == ([2, 3], [4, 5])
    assert not left_out(plan_of(RunDirectory.open(project.root)).table)


def test_an_empty_file_withdraws_the_rows_of_one_that_has_gone(project):
    (project.folder / "obs/b.csv").unlink()
    assert "b.csv" in project.run(2) and project.used(2) == [2, 3]
    project.write("obs/b.csv", None)
    assert not project.run(3) and project.used(3) == []


def test_a_run_that_is_moved_alone_knows_its_pattern(project):
    (project.folder / "obs/b.csv").unlink()
    moved = project.root.rename(project.folder.with_name("elsewhere"))
    assert "b.csv" in work(start_run(project.config(2), moved))


def test_an_arm_that_lags_or_is_added_later_gets_the_analysed_rows(project):
    with (project.folder / "ring.py").open("a") as code:
        code.write("def balance(state, time, damping):\n    return state * 0.9\n")
    balance = f"model.balance={project.folder}/ring.py:balance"
    project.run(3, balance, "arms=[da, dab]", fail=("da", 2))
    project.write("obs/a.csv", [(1, 7), (2, 8), (4, 9)])
    project.run(4, balance, "arms=[noda, da, dab]")
    for arm in "da", "dab":
        assert [project.used(cycle, arm) for cycle in (1, 2, 3, 4)] == [[1], [2, 3], [4], [9]]
    (late,) = left_out(plan_of(RunDirectory.open(project.root)).table)
    assert "2 observations that arrived after" in late and project.is_complete()


def test_a_cycle_stays_analysed_when_its_files_are_deleted(project):
    project.run(2)
    for folder in "da", "observations":
        shutil.rmtree(project.root / folder)
    project.write("obs/a.csv", [(1, 7), (2, 8)])
    project.run(2)
    assert (project.used(1), project.used(2)) == ([1], [2, 3])


def test_a_network_without_times_may_change_for_later_cycles(tmp_path):
    project = Project(tmp_path, network=True)
    project.pattern = "net.csv"
    for end in 1, 2, 3:
        (tmp_path / "net.csv").write_text(f"variable,x\nu,{end}\n")
        project.run(end)
    (tmp_path / "net.csv").unlink()
    assert "net.csv" in project.run(4)
    assert [project.used(cycle) for cycle in (1, 2, 3, 4)] == [[1], [2], [3], [3]]
    work(start_run(load_config(project.root / "config.yaml"), tmp_path / "again"))
    assert results(tmp_path / "again") == results(project.root)


def test_a_later_reader_changes_only_later_cycles_and_only_in_a_run(project, monkeypatch):
    read = OwnModel.read_observations

    def shifted(*arguments, **options):
        table = read(*arguments, **options)
        return table.assign(x=table["x"] + 0.5)

    project.run(3, fail=("da", 2))
    monkeypatch.setattr(OwnModel, "read_observations", shifted)
    shutil.rmtree(project.root / "observations")
    work(resume(project.root), ("da", 3))
    project.run(3)
    assert [project.used(cycle) for cycle in (1, 2, 3)] == [[1], [2, 3], [4.5]]


@pytest.mark.parametrize("damaged", ["*.npz", "*.index.json", "*.files.json", "*.csv"])
def test_damage_to_the_stored_observations_costs_no_result(project, damaged):
    project.write("obs/a.csv", [(2, 5)])
    project.run(2)
    before = results(project.root)
    for path in (paths := list((project.root / "inputs").glob(damaged))):
        path.write_bytes(path.read_bytes()[:-9])
    assert paths and project.is_complete()
    project.run(3)
    assert before.items() <= results(project.root).items() and project.used(3) == [4]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("observations.file={}/mistyped/*.csv", "no such file"),
        ("observations.file={}/ring.py", "ring.py"),
        ("analysis.window=0.1", "analysis.window"),
        ("cycling.interval=0.5", "cycling.interval"),
    ],
)
def test_a_refusal_leaves_the_run_as_it_was(project, setting, words):
    project.write("obs/c.csv", [(2, 9)])
    before = stamps(project.root)
    with pytest.raises(InputError, match=words):
        project.run(2, setting.format(project.folder))
    assert stamps(project.root) == before


def test_a_sweep_goes_on_with_the_files_that_it_began_with(project):
    settings = [f"observations.file={project.folder}/obs/*.csv", "cycling={interval: 1, end: 2}"]
    grid = SweepGrid(str(project.folder / "ring.yaml"), settings, ["analysis.inflation=1,1.1"])
    for fail, left in (("da", 2), 2), (None, 2), (None, 0):
        with sweeps.start_sweep(grid, project.folder / "sweep") as sweep:
            assert len(sweep.to_do) == left
            for point in sweep.to_do:
                claimed = sweeps.start_point(point.config, sweep.root / point.folder)
                work(claimed, fail) if fail else work_off(claimed, report=True)
    project.write("obs/a.csv", [(2, 9)])  # with which its runs could not be compared
    with pytest.raises(InputError, match=r"observations\.file"):
        sweeps.start_sweep(grid, project.folder / "sweep").__enter__()


@pytest.mark.parametrize("pattern", ["**/*.csv", "**/obs*.csv", "*/*/obs*.csv"])
def test_a_run_below_the_pattern_does_not_read_its_own_files(tmp_path, pattern):
    project = Project(tmp_path)
    project.pattern = pattern
    for end, x in (1, 2), (2, 5):
        project.write("a/b/obs.csv", [(1, 1), (2, x)])
        project.run(end)
    assert project.used(2) == [5]
