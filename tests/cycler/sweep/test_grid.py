import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from da_cycler import InputError
from da_cycler.progress.run_start import check_anywhere
from da_cycler.sweep import folder
from da_cycler.sweep.grid import SweepGrid
from experiments import TINY, options, stamps

SIZES = "analysis.localisation.size=5,11"


def test_all_settings_see_the_same_seeds():
    grid = SweepGrid("vortex", ["seed=101"], [SIZES, "analysis.inflation=1,1.1,1.2"], seeds=2)
    assert str(grid) == "6 settings × 2 seeds = 12 points"
    configs = [point.config for point in grid.points]
    assert {(c.analysis.localisation.size, c.analysis.inflation, c.seed) for c in configs} == {
        (size, b, seed) for size in (5, 11) for b in (1, 1.1, 1.2) for seed in (101, 102)
    }
    assert len({point.folder for point in grid.points}) == 12


def test_values_may_be_lists_sections_and_seeds():
    vary = ["arms=[da],[da, dab]", "analysis.relaxation={rtps: 0.5, rtpp: 1e-1},{}", "seed=4"]
    grid = SweepGrid("vortex", vary=vary)
    assert grid.keys == ["arms", "analysis.relaxation"]
    assert [(p.config.arms, p.config.analysis.relaxation.rtpp) for p in grid.points] == [
        (arms, rtpp) for arms in (["da"], ["da", "dab"]) for rtpp in (0.1, 0)
    ]
    assert {point.config.seed for point in grid.points} == {4}


def test_the_balancing_defaults_follow_a_varied_interval():
    grid = SweepGrid("bubble", ["arms=[iau, dfi]"], ["cycling.interval=20,40", "dfi.span=10"])
    times = [(p.config.iau.window, p.config.dfi.stop_period) for p in grid.points]
    assert times == [(20, 10), (40, 10)]


def test_a_point_keeps_its_folder_in_a_larger_grid():
    (small,) = SweepGrid("vortex", vary=["analysis.inflation=1.0", "ensemble.size=5"]).points
    large = SweepGrid("vortex", vary=["ensemble.size=4,5", "analysis.inflation=2,1"], seeds=2)
    assert [p.config for p in large.points if p.folder == small.folder] == [small.config]


def test_text_stays_text_in_folders():
    names = ["../../up", "a/b", "a_b", "A_B", "é" * 100, "$(x) `y`"]
    grid = SweepGrid("vortex", vary=[f"name={json.dumps(names)[1:-1]}"])
    assert [point.config.name for point in grid.points] == names
    assert len({str(point.folder).lower() for point in grid.points}) == len(names)
    for point in grid.points:
        assert point.folder.parent.parent == Path()
        assert point.folder.parent.name.replace("_", "").replace("-", "").replace(".", "").isalnum()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--vary", "analysis.inflaton=1,2"], "Did you mean inflation?"),
        (["--vary", "analysis.inflation=1,1.1,0.5"], "With analysis.inflation=0.5"),
        (["--vary", "analysis.inflation=1,.nan"], "finite"),
        (["--vary", "analysis.inflation=1,1.0"], "are the same experiment"),
        (["--vary", "analysis.inflation"], "should look like key.path=a,b,c"),
        (["--vary", "arms=[da],[dab"], "not valid YAML"),
        (["--vary", SIZES, "--vary", "analysis=null"], "varies it already"),
        (["--vary", "seed=1,2", "--seeds", 2], "1 with --vary seed"),
        (["--vary", SIZES, "--seeds", 10**9], "2000000000 points"),
        (["--vary", "observations.file=null,absent.csv"], "absent.csv"),
        (["--vary", "arms=[da],[iau]", "--vary", "iau.window=5,30"], "would overlap"),
    ],
)
def test_the_whole_grid_is_checked_before_anything_is_made(command, tmp_path, more, message):
    status, printed = command("sweep", "vortex", *more, "--out", tmp_path / "out")
    assert status == 2 and message in printed
    assert not (tmp_path / "out").exists()


def test_the_disk_must_hold_all_points(tmp_path, monkeypatch):
    grid = SweepGrid("vortex", vary=[SIZES])
    free = 1.5 * check_anywhere(grid.points[0].config)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    with pytest.raises(InputError, match="GB of disk"), folder.start_sweep(grid, tmp_path):
        pass


def test_a_folder_takes_only_its_own_sweep_and_one_process(command, tmp_path, finished):
    def refusal(*more, out=tmp_path / "sweep"):
        before = stamps(out)
        status, printed = command("sweep", "vortex", *options(*TINY), *more, "--out", out)
        assert status == 2 and stamps(out) == before
        return printed

    with folder.start_sweep(SweepGrid("vortex", TINY, [SIZES]), tmp_path / "sweep"):
        assert "another process" in refusal("--vary", SIZES)
    assert "sweep over analysis.localisation.size" in refusal("--vary", "analysis.inflation=1")
    other = ["--vary", "analysis.localisation.size=7", "--set", "ensemble.size=4"]
    assert "ensemble.size: 3 there, 4 here" in refusal(*other)
    assert "holds other files" in refusal("--vary", SIZES, out=finished)
    assert "holds a sweep" in command("compare", finished, "--out", tmp_path / "sweep")[1]
    (tmp_path / "sweep/sweep.json").write_text("{")
    assert "is damaged" in refusal("--vary", SIZES)
