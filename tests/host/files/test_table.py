import csv
import gzip
import io
import random
import tracemalloc

import numpy as np
import pytest

from airtruth.files import table
from airtruth.files.table import Column, read_table
from airtruth_models.errors import AirtruthError

COLUMNS = [Column("n"), Column("x_m", blanks=True), Column("note", optional=True, text=True)]


@pytest.fixture
def read(tmp_path):
    def read(data):
        path = tmp_path / "t.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        found = {}
        for chunk in read_table(path, COLUMNS):
            for name, values in chunk.columns.items():
                found.setdefault(name, []).extend(values.tolist())
        return found

    return read


@pytest.mark.parametrize("seed", range(150))
def test_any_way_of_saving_gives_the_same_values(read, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(table, "BLOCK_CHARACTERS", rng.choice([7, 64, 500, 1 << 18]))
    notes = rng.choice([["a"], ["", "é.png", 'say "x"', "a,b;c", "two\nlines"]])
    rows = [
        {"n": n, "x_m": rng.uniform(-1, 1) * 10 ** rng.randint(-8, 8), "note": rng.choice(notes)}
        for n in range(rng.randint(1, 40))
    ]
    delimiter, mark = rng.choice(",;\t|"), rng.choice(".,")
    names = rng.sample(["n", "x_m", "note", "other"], 4)
    text = io.StringIO()
    text.write(rng.choice(["", "Run 5, bench\n\n", f"sep={delimiter}\n", "# n and x_m\n"]))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerow([rng.choice([name, name.upper(), f" {name} "]) for name in names])
    for row in rows:
        cells = row | {"x_m": repr(row["x_m"]).replace(".", mark), "other": "7"}
        writer.writerow([cells[name] for name in names])
        if rng.random() < 0.1:
            text.write(rng.choice(["\n", delimiter * 3 + "\n", "# pause\n"]))
    saved = text.getvalue()[: rng.choice([None, -1])].replace(
        "\n", rng.choice(["\n", "\r\n", "\r"])
    )
    data = saved.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    found = read(gzip.compress(data) if rng.random() < 0.2 else data)
    assert found == {name: [row[name] for row in rows] for name in rows[0]}


def test_damage_gives_values_or_a_message(read, monkeypatch):
    rng = random.Random(1)
    monkeypatch.setattr(table, "BLOCK_CHARACTERS", 40)
    clean = b"n,x_m,note\n" + b"".join(b"%d,%d.25,a\n" % (n, n) for n in range(20))
    refused = 0
    for _ in range(600):
        data = bytearray(clean)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 2)] = [rng.choice(b'",;\n\r\0 #._e-\xff\x0c')]
        try:
            assert np.isfinite(read(bytes(data))["n"]).all()
        except AirtruthError as error:
            assert "t.csv" in str(error)
            refused += 1
    assert 100 < refused < 600


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("n,x_mm\n1,2\n", "line 1: no column x_m"),
        ("n,x_m,X_M\n1,2,3\n", "two columns are x_m"),
        ("n,x_m\n1,2\n\n2,two\n", "line 4, x_m: 'two' is not a number"),
        ("n,x_m\n1,1_0\n", "line 2, x_m"),
        ("n,x_m\n1,inf\n", "line 2, x_m: inf"),
        ("n,x_m\n,2\n", "line 2, n: an empty"),
        ("n,x_m\n#REF!,2\n", "line 2, n"),
        ("n,x_m\n1,2,5\n", "line 2: has 3 cells.*decimal commas"),
        ("n;x_m\n1.024;2,5\n", "line 2, x_m.*thousands"),
        ('n,x_m,note\n1,2,"a\n2,3,b\n3,4,c\n', "line 2.*quote"),
        ('n,x_m,note\n1,2,"a\n2,3,b\n3,4,"c\n', "line 2.*quote"),
        ("n,x_m\n1," + "9" * 600_000, "line 2.*characters long"),
        (b"PK\x03\x04\x14\0\0", "not a text file"),
        (gzip.compress(b"n,x_m\n1,2\n" * 50, mtime=0)[:-12], "gzip"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults_are_named(read, data, message):
    with pytest.raises(AirtruthError, match=message):
        read(data)


def test_blanks_spaces_and_a_commented_header(read):
    found = read("# N  x(m)\n  1   2.5\n  2   NaN\n  3\n")
    assert found["n"] == [1, 2, 3]
    np.testing.assert_equal(found["x_m"], [2.5, np.nan, np.nan])


@pytest.mark.parametrize(("last", "kept"), [("2", 0), ("20,", 0), ("20,1.2", 0), ("20,1.250", 1)])
def test_a_cut_off_last_line_is_left_out_with_a_warning(read, capsys, last, kept):
    found = read("n,x_m\n" + "".join(f"{n},1.250\n" for n in range(20)) + last)
    assert found["x_m"] == [1.25] * (20 + kept)
    assert ("line 22: the last line is cut off" in capsys.readouterr().err) == (not kept)


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "BLOCK_CHARACTERS", 1 << 13)
    peaks = []
    for rows in (10_000, 100_000):
        (tmp_path / "t.csv").write_text("n,x_m\n" + "12,0.125\n" * rows)
        tracemalloc.start()
        assert sum(len(chunk.lines) for chunk in read_table(tmp_path / "t.csv", COLUMNS)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_column_may_allow_infinity(tmp_path):
    (tmp_path / "t.csv").write_text("range_m\ninf\n-inf\n1.5\n")
    (chunk,) = read_table(tmp_path / "t.csv", [Column("range_m", infinite=True)])
    assert chunk.columns["range_m"].tolist() == [np.inf, -np.inf, 1.5]


def test_a_row_of_units_is_passed_over_unless_it_contradicts_a_name(read):
    np.testing.assert_equal(read("n,x_m\n-,m\n1,n/a\n2,-\n3,0.5\n")["x_m"], [np.nan, np.nan, 0.5])
    with pytest.raises(AirtruthError, match="line 2: the unit of x_m is given as 'mm'"):
        read("n,x_m\n-,mm\n1,500\n")
