"""`cluster init --fields --tables` chooses its model from the sample, as `link` does."""

import json

import pytest

from support.operators import invoke

PERSON = "id,given,surname,born,address\n1,Jane,Doe,1970-02-01,1 Some Road\n"
PRODUCT = (
    "id,title,price\n1,Steel kettle with a lid and a whistle that holds two litres of water,9\n"
)


@pytest.mark.parametrize(
    ("sample", "options", "family"),
    [
        (PERSON, [], "fellegi-sunter"),
        (PRODUCT, [], "table-cosine"),
        (PRODUCT, ["--model", "fellegi-sunter"], "fellegi-sunter"),
    ],
)
def test_long_text_gets_the_cosine_and_advice(tmp_path, sample, options, family):
    (like := tmp_path / "blank.csv").write_text(sample)
    given = "--like", like, "--id-column", "id", "--fields", "--tables", "--json", *options
    done = invoke("cluster", "init", tmp_path / "cluster", *given)
    assert json.loads(done.stdout)["parameters"]["family"] == family
    assert ("make a scan" in done.stderr) == (family == "table-cosine")
