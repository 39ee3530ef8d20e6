"""What `search`, `query` and `delete` give back, and what they say beside it."""

import csv
from contextlib import contextmanager

import numpy as np
import pytest

import slsi
from slsi.clients import Client
from slsi.proto import limits
from slsi.protocol import Parameters
from slsi.protocol.errors import InputError
from slsi.scripts.common.connecting import job_client
from slsi.scripts.common.watching import watched
from slsi.scripts.jobs import search as jobs
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import add_client, init_cluster
from support.operators import invoke, run, running

DB = "id,x,y,z\n=a,1,0,0\nb,1,0.3,0\nc,0,1,0\n"


@pytest.fixture(scope="module", params=[False, True], ids=["fingerprints", "sealed"])
def _running(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "cluster"
    options = {"sealed": True, "release_scores": True} if request.param else {"k": 1}
    init_cluster(path, Parameters.choose(dim=3, threshold=0.9, **options))
    add_client(path, "other", path.parent / "other")
    with running(path):
        yield path


@pytest.fixture
def home(_running, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "db.csv").write_text(DB)
    (tmp_path / "near.csv").write_text("id,x,y,z\nq,2,0,0\nfar,0,0,1\n")
    (tmp_path / "far.csv").write_text("id,x,y,z\nfar,0,0,1\n")
    for profile in (_running, _running.parent / "other"):
        run("delete", profile, "--all")
    return _running


@pytest.fixture
def in_process(monkeypatch, tmp_path):
    """`search` with its servers on threads."""

    @contextmanager
    def local(parameters):
        init_cluster(tmp_path / "local", parameters)
        with running(tmp_path / "local"):
            yield Cluster(tmp_path / "local")

    monkeypatch.setattr(jobs, "LocalCluster", local)


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_out_has_every_result_and_every_query(home, tmp_path):
    run("enroll", home, "db.csv", "--id-column", "id")
    done = invoke("query", home, "near.csv", "--id-column", "id", "--out", "out.csv", "--top", 2)
    rows = table(tmp_path / "out.csv")
    expected = [["query", "rank", "id"], ["q", "1", "'=a"], ["q", "2", "b"], ["far", "", ""]]
    assert [row[:3] for row in rows] == expected
    if Cluster(home).sealed:
        assert (rows[0][3], rows[3][3]) == ("score", "")
        assert [float(row[3]) for row in rows[1:3]] == pytest.approx([1, 1.09**-0.5], abs=0.01)
    else:
        assert {len(row) for row in rows} == {3}
    assert "apostrophe" in done.stderr
    assert "No neighbour for 1 of 2 queries: --top only caps" in done.stdout
    assert "full for 1 of 2 queries" in done.stdout


def test_finding_nothing_is_explained(home):
    assert "holds no records" in run("query", home, "far.csv", "--id-column", "id")["warnings"]
    run("enroll", home, "db.csv", "--id-column", "id")
    warnings = run("query", home, "far.csv", "--id-column", "id", "--top", 2)["warnings"]
    assert "--top only caps what reaches --threshold 0.9" in warnings
    assert "holds no records" not in warnings


def test_search_writes_and_explains_too(in_process, tmp_path):
    db, out = np.array([[1.0, 0, 0], [0, 1, 0]]), tmp_path / "out.csv"
    found = slsi.search(db, np.array([[0, 0, 1.0]]), top=2, k=1, out=out)
    assert table(out) == [["query", "rank", "id"], ["0", "", ""]]
    assert sum("--top only caps" in text for text in found.warnings) == 1


def test_search_says_once_how_it_reads_a_matrix_as_sets(in_process):
    rows = np.array([[11.5, 12, 0], [0, 7, 9]])
    found = slsi.search(rows, rows, family="bbit-minhash")
    assert sum("not zero" in text for text in found.warnings) == 1


def test_out_is_checked_before_anything_runs(tmp_path):
    db = tmp_path / "db.csv"
    db.write_text(DB)
    for words in (["search", db, "absent.csv"], ["query", "absent", db]):
        with pytest.raises(InputError, match="one of the inputs"):
            invoke(*words, "--out", db)
    assert db.read_text() == DB


def test_delete_all_takes_ones_own_records_and_no_others(home, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 4)
    monkeypatch.setattr("slsi.servers.runtime.database._SCANNED_AT_ONCE", 3)
    with Client(home) as mine, Client(home.parent / "other") as other:
        for start in range(0, 20, 2):
            mine.enroll([1, 0, 0], [start])
            other.enroll([1, 0, 0], [start + 1])
        assert sorted(map(int, mine.delete_all())) == list(range(0, 20, 2))
        assert sorted(map(int, mine.query([1, 0, 0], top=20)[0])) == list(range(1, 20, 2))
        assert mine.delete_all() == []
        assert run("delete", home.parent / "other", "--all")["deleted"] == 10
        assert mine.count() == 0


@pytest.mark.parametrize("words", [[], ["a", "--all"]])
def test_delete_takes_ids_or_all(words):
    with pytest.raises(InputError, match="either the ids"):
        invoke("delete", "absent", *words)


def test_replacing_by_row_number_draws_one_warning(home):
    warnings = []
    with Client(home, warn=warnings.append) as client:
        client.enroll(np.eye(3))
        client.enroll(np.eye(3), [0, 1, 2])
        assert not warnings
        client.enroll(np.eye(3)[:2])
    assert len(warnings) == 1 and warnings[0].startswith("2 records replaced earlier ones")
    assert sum("replaced" in text for text in jobs.enroll(home, np.eye(3)).warnings) == 1


def test_a_job_gives_a_caution_once_however_many_calls_it_makes(home, monkeypatch):
    with watched(warn=lambda _: None) as warnings, job_client(home) as client:
        family = type(client.parameters.family)
        monkeypatch.setattr(family, "cautions_for", lambda _, rows: [f"{len(rows)} are odd"])
        client.query(np.eye(3))
        client.query(np.eye(3)[:2])
    assert warnings == ["3 are odd"]
