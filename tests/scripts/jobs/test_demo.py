import html
import json

import pytest

from slsi.scripts.commands.output import console, size
from slsi.scripts.commands.searching.demo import show
from support.clusters import is_running, slsi_json


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("demo") / "out"


@pytest.fixture(scope="module")
def result(out):
    return slsi_json("demo", "--out", out, cwd=out.parent)


def by_name(attacks):
    return {attack["name"]: attack for attack in attacks}


def screen(result, monkeypatch, reported=False):
    monkeypatch.setattr(console, "_width", 200)  # so that nothing fits by being folded
    with console.capture() as captured:
        show(result, reported)
    return captured.get()


def test_the_demo_finds_the_neighbours_and_the_servers_see_noise(result):
    assert result["recall"] > 0.95
    pids = result["pids"] + result["sealed"]["pids"]
    assert len(set(pids)) == 4 and not any(map(is_running, pids))
    shares = [seen["like_record"] for seen in result["seen"] if seen["like_record"] is not None]
    assert shares == pytest.approx([0.5, 0.5], abs=0.003)  # 1.8 million bits: eight standard errors
    attacks = by_name(result["audit"]["attacks"])
    assert attacks["hill climbing"]["leaks"] and attacks["collusion"]["leaks"]
    assert result["cost"]["records"] == result["records"] + result["queries"]


def test_sealed_search_is_exact_and_only_both_servers_together_rebuild(result):
    sealed = result["sealed"]
    assert min(sealed["recall"], sealed["precision"]) > 0.99
    attacks = by_name(sealed["attacks"])
    ours, theirs = attacks["known records"], by_name(result["audit"]["attacks"])["known records"]
    assert (ours["metric"], ours["trials"]) == (theirs["metric"], theirs["trials"])
    assert ours["baseline"] == pytest.approx(theirs["baseline"], abs=0.005)
    assert max(ours["gain"], attacks["helper alone"]["gain"]) < 0.05
    assert attacks["collusion"]["score"] > 0.999


def test_tables_find_some_of_a_crowd_and_say_so_and_look_ups_cost_less(result):
    batch, lookups = result["tables"], result["lookups"]
    for run in (batch, lookups):
        assert run["recall"] < 0.8 < run["found_any"]
        assert "sealed scan" in run["cautions"][0]
    assert 20 * lookups["query_cost"]["bytes_per_record"] < batch["query_cost"]["bytes_per_record"]


def test_the_report_has_the_bytes(result, out):
    assert json.loads((out / "demo.json").read_text()) == result
    page = html.unescape((out / "report.html").read_text())
    for run in (result, result["sealed"]):
        for phase, count in run["cost"]["bytes"]["helper->index"].items():
            assert not count or f'<td>{phase}</td><td class="number">{size(count)}<' in page


@pytest.mark.parametrize("reported", [False, True])
def test_the_output_fits_one_screen_and_ends_with_what_to_do(result, monkeypatch, reported):
    lines = screen(result, monkeypatch, reported).splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    (row,) = (line for line in lines if line.startswith("precision"))
    runs = result, result["lookups"], result["tables"], result["sealed"]
    assert row.split()[1:] == [f"{run['precision']:.3f}" for run in runs]
    assert [line.split()[0] for line in lines[-4:-1]] == ["--sealed", "--tables", "--lookup"]
    assert "slsi audit" in lines[-1]


def test_the_verdict_on_sealed_search_follows_the_measurement(result, monkeypatch):
    for leaks, words in ((True, "rebuilds records"), (False, "does no better")):
        attacks = [{**attack, "leaks": leaks} for attack in result["sealed"]["attacks"]]
        text = screen({**result, "sealed": {**result["sealed"], "attacks": attacks}}, monkeypatch)
        assert f"In the scan, it {words}" in " ".join(text.split())
