import pytest

from slsi.protocol import InputError
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import read_script
from slsi.scripts.scenarios.search.driver import SearchDriver

TABLES = {"tables": True}


@pytest.fixture
def nothing_starts(monkeypatch):
    monkeypatch.setattr(SearchDriver, "start", lambda _: pytest.fail("the servers were started"))


def written(tmp_path, text, parameters):
    (tmp_path / "mine.toml").write_text(text)
    return read_script(str(tmp_path / "mine.toml"), parameters=parameters)


@pytest.mark.parametrize(
    ("name", "given", "kept"),
    [
        ("triangulation", TABLES, {}),
        ("two-organisations", TABLES, {"family": "fellegi-sunter", "threshold": 0.5}),
        ("two-organisations", {**TABLES, "family": "cosine"}, {"threshold": 0.65}),
        ("kinds-of-search", {"tables": False}, {"threshold": 0.9}),
    ],
)
def test_tables_take_only_the_parameters_that_suit_them(name, given, kept):
    parameters = read_script(name, parameters=given).file.parameters
    assert {key: value for key, value in parameters.items() if key != "sealed"} == kept | given


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("slsi-clustering", "step 2: clustering needs fingerprints.*drop --tables"),
        ("triangulation", "step 2: .*slsi audit --tables"),
        ("sealed-search", "step 6: .*erased whole"),
        ("dp-search", "not by dp-oph-re"),
        ("star-clustering", "no sealed form; drop --tables"),
    ],
)
def test_what_cannot_work_on_tables_says_why_before_anything_starts(nothing_starts, name, message):
    with pytest.raises(InputError, match=message):
        run_script(read_script(name, parameters=TABLES), {"records": 60})


@pytest.mark.parametrize(
    ("given", "step", "message"),
    [
        (TABLES, 'do = "query", lookup = true', "--allow-lookups"),
        (TABLES, 'do = "budget", part = [0, 1]', "counts slots"),
        (TABLES, 'do = "overlong"', "has no length"),
        (TABLES, 'do = "query", tables = 3', "tables.expect"),
        ({}, 'do = "compare", search = "sealed", lookup = true', "--allow-lookups"),
        ({}, 'do = "compare", search = "tables"', "nothing to search"),
        ({"family": "fellegi-sunter"}, 'do = "enroll"', "invented people"),
    ],
)
def test_a_step_that_does_not_suit_is_named(nothing_starts, tmp_path, given, step, message):
    with pytest.raises(InputError, match=message):
        run_script(written(tmp_path, f"steps = [{{ {step} }}]", given), {})


def test_a_client_adds_and_deletes_by_enrolling_its_file_again(tmp_path):
    text = """
        data = { bundled = "clusters", records = 100 }
        parties.clients = ["a", "b"]
        steps = [
            { do = "enroll", part = [0, 0.5] },
            { do = "enroll", part = [0.4, 0.8], expect = { enrolled = 40, replaced = 10 } },
            { do = "enroll", part = [0.8, 1], client = "b" },
            { do = "delete", part = [0.7, 0.9], tables.expect.deleted = 10 },
            { do = "query", part = [0, 0.7], lookup = true, expect.found_itself.at_least = 0.9 },
            { do = "query", part = [0.7, 0.8], lookup = true, expect.found_itself = 0 },
            { do = "delete", client = "b", expect.deleted = 20 },
            { do = "query", lookup = true, expect.not_enrolled = 0 },
        ]
    """
    result, _ = run_script(written(tmp_path, text, {**TABLES, "allow_lookups": True}), {})
    assert [check["ok"] for check in result["checks"]] == [True] * 7


@pytest.mark.parametrize("name", ["slsi-search", "two-organisations"])
def test_a_search_scenario_runs_on_tables(name):
    data = {"records": 150} if name == "slsi-search" else {}  # weights from few rows are cautious
    result, _ = run_script(read_script(name, parameters=TABLES), data)
    assert result["checks"] and [check for check in result["checks"] if not check["ok"]] == []


def test_attacks_read_the_largest_file(tmp_path):
    text = """
        data = { bundled = "people", records = 200 }
        parameters = { family = "fellegi-sunter", table_count = 4 }
        parties.clients = ["a", "b"]
        steps = [
            { do = "enroll-file", part = [0, 0.2] },
            { do = "enroll-file", part = [0.2, 1], client = "b" },
            { do = "attack", name = "helper alone", expect.gain = 0 },
            { do = "attack", name = "full slots, at the helper", expect.gain.at_most = 0.2 },
            { do = "attack", name = "collusion", expect.score = 1 },
        ]
    """
    result, _ = run_script(written(tmp_path, text, TABLES), {})
    assert [check["ok"] for check in result["checks"]] == [True] * 3
