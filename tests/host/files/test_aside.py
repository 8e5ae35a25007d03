import os

from airtruth.files.aside import set_aside


def test_every_earlier_recording_is_kept_even_within_one_second(tmp_path):
    path, kept = tmp_path / "run.csv", []
    for text in "abc":
        path.write_text(text)
        os.utime(path, (1e9, 1e9))
        kept.append(set_aside(path))
    assert [old.read_text() for old in kept] == list("abc") and not path.exists()
    assert all(old.name.startswith("run.2001090") and old.suffix == ".csv" for old in kept)


def test_a_link_stays_and_what_holds_nothing_is_left_alone(tmp_path):
    (tmp_path / "real.csv").write_text("precious")
    (link := tmp_path / "latest.csv").symlink_to("real.csv")
    assert set_aside(link).read_text() == "precious" and link.is_symlink()
    link.write_text("")
    assert [set_aside(path) for path in (link, tmp_path / "absent", os.devnull, "-")] == [None] * 4
