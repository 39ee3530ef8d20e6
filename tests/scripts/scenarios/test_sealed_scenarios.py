import pytest

from slsi.protocol import InputError
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import read_script
from slsi.scripts.scenarios.search.driver import SearchDriver

SEALED = {"sealed": True}


@pytest.fixture
def nothing_starts(monkeypatch):
    monkeypatch.setattr(SearchDriver, "start", lambda _: pytest.fail("the servers were started"))


@pytest.mark.parametrize(
    ("name", "given", "kept"),
    [
        ("slsi-search", SEALED, {"threshold": 0.9}),
        ("triangulation", SEALED, {}),
        ("triangulation", {"family": "cosine"}, {}),
        ("sealed-search", {"family": "l2"}, SEALED),
        ("sealed-search", {"family": "minhash"}, {**SEALED, "threshold": 0.9}),
    ],
)
def test_sealing_drops_the_options_of_fingerprints(name, given, kept):
    assert read_script(name, parameters=given).file.parameters == {**kept, **given}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("slsi-clustering", "step 2: clustering needs fingerprints"),
        ("triangulation", "step 2: the attack 'triangulation' is one on fingerprints"),
        ("dp-search", "dp-oph-re is a way to make fingerprints"),
        ("star-clustering", "'star' works on hashes, and has no sealed form"),
        ("paillier-search", "no sealed form"),
        ("authentication", "no sealed form"),
    ],
)
def test_what_needs_fingerprints_says_so_before_anything_starts(nothing_starts, name, message):
    with pytest.raises(InputError, match=message):
        run_script(read_script(name, parameters=SEALED), {"records": 60})


@pytest.mark.parametrize(
    ("given", "step", "message"),
    [
        ({}, 'do = "compact"', "only a sealed cluster has blocks"),
        ({}, 'do = "overlong"', "only a sealed cluster checks"),
        ({}, 'do = "query", threshold = 0.95', "only a sealed cluster lets"),
        (SEALED, 'do = "query", threshold = 0.5', "no looser"),
        (SEALED, 'do = "query", threshold = 0.95, stricter = 0.5', "not both"),
        (SEALED, 'do = "query", top = 1001', "up to 1,000"),
    ],
)
def test_a_step_that_does_not_suit_the_cluster_is_named(
    nothing_starts, tmp_path, given, step, message
):
    (tmp_path / "mine.toml").write_text(f"data.records = 1100\nsteps = [{{ {step} }}]")
    with pytest.raises(InputError, match=f"step 1: .*{message}"):
        run_script(read_script(str(tmp_path / "mine.toml"), parameters=given), {})


def test_a_search_scenario_runs_sealed_over_a_shaped_link():
    result, cost = run_script(read_script("collusion", "lan", SEALED), {"records": 60})
    assert result["ok"] and len(result["checks"]) == 3
    assert "store" in {phase for _, _, phase, _ in cost.flows()}
