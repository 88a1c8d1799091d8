import base64
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from da_cycler.balancing import ARMS, Arm
from da_cycler.report import maps, style
from da_cycler.report.chart import MOST_POINTS, Chart, Line, chart
from da_cycler.report.templating import number


def drawn(x, y, **options):
    return chart("", "", [Line(np.array(x, float), np.array(y, float), "black")], **options)


@pytest.mark.parametrize(("y", "labels"), [([0, 2, 4], ["0", "2", "4"]), ([1e-4, 0.1, 10], None)])
def test_a_value_lies_at_its_tick(y, labels):
    made = drawn([100, 200, 300], y)
    xs, ys = ({label: at for at, label in ticks} for ticks in (made.xticks, made.yticks))
    assert made.lines[0].x == pytest.approx([xs["100"], xs["200"], xs["300"]], abs=0.06)
    expected = [ys[label] for label in labels or ["10⁻⁴", "0.1", "10"]]
    assert made.lines[0].y == pytest.approx(expected, abs=0.06)
    assert expected == sorted(expected, reverse=True)  # up is more


@given(st.lists(st.floats(1e-30, 1e30) | st.sampled_from([0, np.nan, np.inf]), max_size=5))
def test_any_scores_stay_inside_axes_that_can_be_read(values):
    made = drawn(25 * np.arange(1, len(values) + 1), values)
    assert len(made.lines[0].y) == np.isfinite(values).sum()
    assert np.all((Chart.top <= made.lines[0].y) & (made.lines[0].y <= Chart.bottom))
    for ticks in made.xticks, made.yticks:
        assert 2 <= len({label for _, label in ticks}) == len(ticks) <= 9


def test_a_long_line_is_thinned_but_keeps_its_spike():
    values = np.ones(20_000)
    values[12_345] = 5
    made = drawn(np.arange(20_000), values)
    assert len(made.lines[0].x) <= MOST_POINTS + 2
    assert made.lines[0].y.min() == pytest.approx({b: a for a, b in made.yticks}["5"], abs=0.06)


def test_a_map_has_z_upward_and_is_white_at_zero():
    url = maps.picture(np.array([[-9.0, 0.0], [2.0, 1.0]]), limit=2)
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))).convert("RGB"))
    assert pixels[1].tolist() == [[5, 48, 97], [247, 247, 247]]
    assert pixels[0, 0].tolist() == [103, 0, 31]


def test_a_further_arm_has_its_own_colour_and_changes_no_other(monkeypatch):
    before = [style.arm_colour(arm) for arm in ARMS]
    monkeypatch.setitem(ARMS, "mine", Arm("a researcher's"))
    after = [style.arm_colour(arm) for arm in ARMS]
    assert after[:-1] == before and len(set(after)) == len(ARMS)


def test_numbers_and_units_are_typeset():
    values = [0, 0.02, -1.5, 999.7, 1234.4, 3.456e-7, np.nan]
    assert [*map(number, values)] == ["0", "0.0200", "−1.50", "1000", "1234", "3.46×10⁻⁷", "–"]
    assert style.units("kg m-2 s-1") == "kg m⁻² s⁻¹"
