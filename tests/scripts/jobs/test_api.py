"""The jobs, as a notebook calls them."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits

import slsi
from slsi.scripts.common.files import Answers
from slsi.scripts.jobs.answers import _as_json

X = np.random.default_rng(0).normal(size=(120, 8))


def test_search_goes_through_both_servers_and_tells_its_progress(capsys):
    told = []
    found = slsi.search(X, X[:2], top=1, progress=lambda *step: told.append(step))
    assert found.results == found["results"] == [["0"], ["1"]]
    assert found.cost["bytes"]["helper->index"] and found.enrolled == len(X)
    assert json.loads(json.dumps(found.as_json()))["parameters"]["dim"] == 8
    assert ("enrolling", 0, 120) in told and told[-1] == ("querying", 2, 2)
    assert capsys.readouterr() == ("", "")
    with pytest.raises(AttributeError, match="it has queries, results"):
        _ = found.result


def test_a_frame_is_fitted_as_its_file_is(tmp_path, caplog):
    frame = pd.DataFrame(X * 10.0 ** np.arange(8), columns=list("abcdefgh"))
    frame["name"] = [f"row {n}" for n in range(len(X))]
    frame.to_csv(tmp_path / "db.csv", index=False)
    options = {"id_column": "name", "standardize": True, "top": 1, "k": 1}
    found = slsi.search(tmp_path / "db.csv", frame[5:7], **options)
    assert found.queries == ["row 5", "row 6"]
    assert found.results == [["row 5"], ["row 6"]]
    assert any("k = 1" in warning and warning in caplog.text for warning in found.warnings)


def test_an_audit_shows_its_report_in_a_notebook(tmp_path):
    report = slsi.audit(load_digits().data[:150], probes=20, sweeps=False, bits=128, out=tmp_path)
    assert report.attacks == json.loads((tmp_path / "report.json").read_text())["attacks"]
    shown = report._repr_html_()
    assert shown.startswith("<iframe sandbox") and shown.count("<") == 2
    assert "known records" in shown


def test_tune_keeps_what_is_given():
    tuned = slsi.tune(load_digits().data[:300], min_recall=0.5, probes=20, k=3, bits=512)
    assert tuned.recommended["k"] == 3 and tuned.recommended["recall"] >= 0.5
    assert {point["parameters"]["bits"] for point in tuned.frontier} == {512}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: slsi.search(X, X[:, :3]), "the queries"),
        (lambda: slsi.search(X, X, top=0), "top is a whole number from 1"),
        (lambda: slsi.search(X, X, bitz=64), "did you mean 'bits'"),
        (lambda: slsi.search("absent.csv", X), "absent.csv"),
        (lambda: slsi.search(X, X, columns="nope"), "nope"),
        (lambda: slsi.audit(X, known=10), "known is a number from 0 to 1"),
        (lambda: slsi.audit(X, attack=[print]), "neither a file nor"),
        (lambda: slsi.audit(X[:20]), "too few"),
        (lambda: slsi.tune(X, min_recall="high"), "min_recall is a number"),
    ],
)
def test_bad_input_is_an_input_error(call, message):
    with pytest.raises(slsi.InputError, match=message):
        call()


def test_an_infinite_distance_is_null_in_json():
    assert _as_json(Answers(["q"], [["a", "b"]], [[1.5, np.inf]]))["scores"] == [[1.5, None]]
