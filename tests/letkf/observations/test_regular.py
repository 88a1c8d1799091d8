"""pandas' parser must give the same table as the reader that goes row by row, or step aside."""

import random

import numpy as np
import pytest

from da_letkf import InputError
from da_letkf.observations.readers import delimited
from da_letkf.observations.readers.regular import regular_columns

COLUMNS = ["time", "variable", "x", "z", "value", "error_std", "station", ""]
ODD_CELLS = [
    *["", " ", "NA", "nan", "-nan", "NaN ", "null", "#N/A", "-", "--", ".", "#", " # note"],
    *["inf", "-Infinity", "1e400", "1e-400", "4.9e-324", "-0", "-0.0", "+1", "007", "1.", ".5"],
    *["1e", "1e+", "1e 5", "1d5", "1_0", "0x10", "1 000", "1,5", "1.234", "1,234", "'1", "−1"],
    *["True", "false", "١", " 1 ", "1\x0c", "\xa01", "9007199254740993", "1" * 30, "value", "m"],
    *['"1"', '" 1"', ' "1"', '"1" ', '"1"2', '""', '"', '"a""b"', 'a"b"', '"a,;|b"', '"a\nb"'],
    *["a\\", "a\x85b", "Zürich", "\t", ",", ";", "\n", "2001-01-01T06:00"],
]


def random_file(rng):
    delimiter, names = rng.choice(",;\t|"), rng.sample(COLUMNS, rng.randint(6, 8))

    def cell(name):
        if name in ("variable", "station", ""):
            return rng.choice(["u", "rho", "01"])
        return rng.choice(["{!r}", "{:.3f}", "{:.25e}"]).format(rng.lognormvariate(0, 9))

    rows = [[cell(name) for name in names] for _ in range(rng.randint(1, 5))]
    for _ in range(rng.randint(0, 2)):
        rng.choice(rows)[rng.randrange(len(names))] = rng.choice(ODD_CELLS)
    if rng.random() < 0.3:
        whole = [rng.choice(ODD_CELLS)] * len(names)
        odd = rng.choice([names, whole, [], rows[0][:-1], [*rows[0], ""], [*rows[0], "1"]])
        rows.insert(rng.randint(0, len(rows)), odd)
    lines = [delimiter.join(row) for row in [names, *rows]]
    return rng.choice(["", "Título\n\n", "# "]) + "\n".join(lines) + "\n" * rng.randrange(3)


def outcome(text):
    def attempt(read):
        try:
            return read()
        except InputError as refusal:
            return str(refusal)

    def bits(*names):
        return [column.tobytes() for column in table.numbers(names).values()]

    if isinstance(table := attempt(lambda: delimited.read_delimited(text, "a.csv")), str):
        return table
    return (
        table.rows.tolist(),
        [(name, table.unit(name), table.column(name).tolist()) for name in table.names],
        [attempt(lambda name=name: bits(name)) for name in table.names],
        attempt(lambda: bits("x", "value", "error_std")),
    )


@pytest.fixture
def taken(monkeypatch):
    """For each file that is offered to pandas, whether it was read there."""
    found, read = [], delimited._read_regular

    def noted(*arguments):
        table = read(*arguments)
        found.append(table is not None)
        return table

    monkeypatch.setattr(delimited, "_read_regular", noted)
    return found


def test_both_ways_give_the_same_bits_or_the_same_refusal(monkeypatch, taken, count=150):
    rng = random.Random(0)
    monkeypatch.setattr(delimited, "_SAMPLE", 2)  # so that most odd cells come as a surprise
    for text in (random_file(rng) for _ in range(count)):
        monkeypatch.setattr(delimited, "_FEW_LETTERS", np.inf)
        expected = outcome(text)
        monkeypatch.setattr(delimited, "_FEW_LETTERS", 0)
        assert outcome(text) == expected, text
    assert 0.2 < np.mean(taken) < 0.8


def test_a_long_file_keeps_every_digit_and_its_line_numbers(taken):
    values = np.random.default_rng(0).integers(2**62, size=2000).view(np.float64)
    text = "A title\nvariable,value,error_std\n" + "".join(f"u,{v!r},1\n" for v in values.tolist())
    table = delimited.read_delimited(text + "u,1,0\n", "a.csv")
    assert taken == [True]
    assert table.numbers(["value"])["value"][:-1].tobytes() == values.tobytes()
    with pytest.raises(InputError, match="row 2003: error_std is 0"):
        table.measurements([])


@pytest.mark.parametrize("word", ["True", "FALSE"])
def test_a_stretch_of_true_or_false_does_not_pass_for_numbers(word):
    width, stretch = 512, 1024  # the rows that pandas converts at a time, at this width
    numbers, words = (f"{cell}{',' * (width - 1)}\n".encode() * stretch for cell in (2, word))
    assert regular_columns(numbers * 2, 0, ",", width, [0])[0].numbers.sum() == 4 * stretch
    assert regular_columns(numbers + words, 0, ",", width, [0]) is None
