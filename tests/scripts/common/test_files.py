"""Every job says how it read a file, and warns of what it left out."""

import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from slsi.clients.reading import DataOptions, open_data
from slsi.scripts.commands.cluster.making import init
from slsi.scripts.commands.output import terminal
from slsi.scripts.common.files import CheckedFile, draw_records, fit
from slsi.scripts.common.watching import watched
from slsi.scripts.jobs.hashing import hash_file

STAFF = "no,given,family,desk,age\n" + "".join(
    f"s{i},given{i},family{i},{i * i},{20 + i}\n" for i in range(6)
)


@pytest.fixture
def staff(tmp_path):
    path = tmp_path / "staff.csv"
    path.write_text(STAFF)
    return path


def heard(job):
    remarks = []
    with watched(remark=remarks.append) as warnings:
        job()
    return remarks, warnings


def test_checking_drawing_and_hashing_name_the_dropped_columns(staff, tmp_path):
    dataset, parameters = fit(staff, DataOptions(id_column="no"), {})
    for job in (
        lambda: CheckedFile.check(dataset, parameters.family),
        lambda: draw_records(dataset, None, 4, 0),
        lambda: hash_file(staff, tmp_path / "out.npz", id_column="no"),
    ):
        (line,), warnings = heard(job)
        assert "staff.csv as vectors of 2 values" in line and "'desk', 'age'" in line
        assert any("'given', 'family'" in w and "slsi link" in w for w in warnings)


def test_only_what_is_left_out_unasked_is_warned_of(staff):
    options = DataOptions(id_column="no", exclude=("given", "family"))
    dataset = open_data(staff, options)
    assert not dataset.warnings and not open_data(staff, options, schema=dataset.schema).warnings
    (warning,) = open_data(staff, schema=dataset.schema).warnings
    assert "not in the schema: 'given', 'family'" in warning
    labelled = {"id": ["a", "b"], "vector": [[0.5, 1], [1.5, 2]], "year": [2001, 2002]}
    labels, beside = open_data(labelled).warnings
    assert labels.endswith("'id'") and beside.endswith("'year'")


def test_the_family_is_heard_once_on_the_records(monkeypatch):
    dataset, parameters = fit(np.ones((300, 4096)), DataOptions(), {})
    family = parameters.family
    monkeypatch.setattr(type(family), "cautions_for", lambda _, rows: [f"{len(rows)} are odd"])
    assert heard(lambda: CheckedFile.check(dataset, family))[1] == ["256 are odd"]


@pytest.mark.parametrize(
    ("width", "sealed", "dim"), [(7000, False, 4096), (7000, True, 7000), (9000, True, 8192)]
)
def test_vectors_are_projected_only_beyond_what_the_family_takes(width, sealed, dim):
    dataset, parameters = fit(np.ones((3, width)), DataOptions(), {"sealed": sealed})
    assert parameters.family.dim == dataset.load().records.shape[1] == dim
    assert bool(dataset.warnings) == (dim < width)


def cluster_init(folder, like, *flags):
    app = typer.Typer()

    @app.callback()
    def shown(context: typer.Context):
        context.with_resource(terminal())

    app.command()(init)
    done = CliRunner().invoke(app, ["init", str(folder), "--like", str(like), "--json", *flags])
    result = json.loads(done.stdout)
    assert result["read"][0] in done.stderr.splitlines()
    return json.loads((folder / "profile" / "profile.json").read_text())["data_schema"], done.stderr


def test_a_profile_names_no_person_unasked(staff, tmp_path):
    schema, said = cluster_init(tmp_path / "cluster", staff, "--categories", "given,family")
    assert [feature["name"] for feature in schema["features"]] == ["desk", "age"]
    assert "few rows hold" in said and "'given', 'family'" in said


def test_the_text_column_flag_repeats_and_keeps_commas(tmp_path):
    path = tmp_path / "names.csv"
    path.write_text('given,"family, legal"\nAnn,Reed\nBo,Lark\n')
    flags = ["--text-column", "given", "--text-column", "family, legal", "--family", "minhash"]
    schema, _ = cluster_init(tmp_path / "cluster", path, *flags)
    assert (schema["text_column"], schema["more_text_columns"]) == ("given", ["family, legal"])
