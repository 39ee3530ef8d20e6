import csv
import os

import numpy as np
import pytest

from slsi.protocol.errors import InputError
from slsi.scripts.common.tables import check_destination, write_csv
from slsi.scripts.common.watching import watched


def written(path, rows):
    with watched(warn=lambda _: None) as warnings:
        write_csv(path, ["a", "b"], rows)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))[1:], warnings


def test_text_and_numbers_come_back(tmp_path):
    rows = [("Zoë, 東京", -0.5), ('a "b"\nc', np.float64(0.25)), ("-7", None), ("a=b", np.int8(-3))]
    found, warnings = written(tmp_path / "t.csv", rows)
    assert found == [["Zoë, 東京", "-0.5"], ['a "b"\nc', "0.25"], ["-7", ""], ["a=b", "-3"]]
    assert not warnings
    assert b'"-7",\r\n' in (tmp_path / "t.csv").read_bytes()
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbfa,b\r\n")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", " =1"])
def test_no_cell_is_a_formula(tmp_path, text):
    found, [warning] = written(tmp_path / "t.csv", [(text, 1), (text, 2)])
    assert found == [[f"'{text}", "1"], [f"'{text}", "2"]]
    assert "an apostrophe was put before 2 cells" in warning


def test_modes_and_links_are_those_of_an_ordinary_write(tmp_path):
    plain, path, link = tmp_path / "plain", tmp_path / "t.csv", tmp_path / "link.csv"
    plain.touch()
    written(path, [])
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    written(link, [("x", 1)])
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_failure_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        write_csv(path, ["a"], ([1 / n] for n in (1, 0)))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("no/t.csv", "there is no folder"),
        ("db.csv", "one of the inputs"),
        ("link.csv", "one of the inputs"),
        ("pipe", "not an ordinary file"),
        ("-", "not an ordinary file"),
        ("x" * 300, "cannot write"),
        (3, "the path of a CSV file"),
    ],
)
def test_unfit_places_are_refused(tmp_path, monkeypatch, name, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "db.csv").touch()
    (tmp_path / "link.csv").symlink_to("db.csv")
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=cause):
        check_destination(name, np.ones(3), tmp_path / "db.csv")
