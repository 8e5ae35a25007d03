import csv
import os
import stat

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from airtruth.files.output import binary_output, output_path, text_output
from airtruth.files.table_writer import csv_line, text_cell
from airtruth_models.errors import AirtruthError


def write(path, text="new", inputs=()):
    with text_output(path, inputs) as stream:
        stream.write(text)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, AirtruthError])
def test_a_failure_keeps_the_old_file_and_leaves_nothing_else(tmp_path, failure):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(failure), text_output(path) as stream:
        stream.write("x" * 100_000)
        raise failure
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["a.csv"]


def test_a_full_disk_names_the_output(tmp_path):
    with pytest.raises(AirtruthError, match=r"a\.bin.*No space"), binary_output(tmp_path / "a.bin"):
        raise OSError(28, "No space left on device")
    assert not os.listdir(tmp_path)


def test_permissions_are_normal_or_kept(tmp_path):
    (tmp_path / "plain").touch()
    write(tmp_path / "a")
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "plain").stat().st_mode
    (tmp_path / "a").chmod(0o640)
    write(tmp_path / "a")
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o640


def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


def test_an_input_is_never_replaced_under_any_name(tmp_path):
    (tmp_path / "in").write_text("old")
    (tmp_path / "link").symlink_to("in")
    with pytest.raises(AirtruthError, match="also an input"):
        write(tmp_path / "link", inputs=[tmp_path / "in"])
    assert (tmp_path / "in").read_text() == "old"


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("no/a", "does not exist")])
def test_impossible_paths_are_explained(tmp_path, name, cause):
    with pytest.raises(AirtruthError, match=cause):
        write(tmp_path / name)


@pytest.mark.parametrize("path", ["-", "/dev/stdout"])
def test_standard_output(capfd, path):
    write(path, "text ")
    with output_path(path) as temporary:
        temporary.write_text("library")
    assert capfd.readouterr().out == "text library"


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


def test_a_library_sees_the_suffix(tmp_path):
    with output_path(tmp_path / "plot.png") as temporary:
        assert temporary.suffix == ".png"
        assert not (tmp_path / "plot.png").exists()
    assert (tmp_path / "plot.png").exists()


@settings(derandomize=True, deadline=None)
@given(st.text("=+-@ ,;\"'\t\r\na1é"))
def test_text_stays_one_cell_and_never_a_formula(text):
    (row,) = csv.reader([csv_line(["1", text_cell(text), "2"])])
    assert len(row) == 3
    assert row[1].replace("'", "") == text.replace("'", "")
    assert not any(part.lstrip().startswith(tuple("=+-@")) for part in row[1].split(";"))
