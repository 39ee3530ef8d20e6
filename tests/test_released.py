"""Whatever a release offered is still offered. released/README.md says how one is pinned."""

import functools
import json
from pathlib import Path

import pytest

from support import offer, tours

ROOT = Path(__file__).parents[1]
RELEASES = {
    file.stem: json.loads(file.read_text()) for file in sorted(tours.RELEASED.glob("*.json"))
}
SCORE_ERROR = 0.002
"""Each of two sealed scores is good to about a thousandth."""
CORRECTED = {
    ("d2556f4", "LocalPaillierServer"): ["unproven_keys has another default"],
    ("1465d0e", "Client"): ["timeout has another default"],
    ("d2556f4", "Client"): ["timeout has another default"],
}
"""Defaults that were faults: one refused the first release's clients, and one ended slow work."""


def each(part):
    return [(release, name) for release, pinned in RELEASES.items() for name in pinned[part]]


def broken_calls(old, new):
    """Why a call that suited the old signature could fail, or mean something else, now."""
    before, after = ({p.split()[0]: p.split(" ", 2)[1:] for p in side} for side in (old, new))
    for place, (name, (kind, *default)) in enumerate(before.items()):
        if kind.startswith("VAR_"):  # no caller can use its name
            if kind not in [now[0] for now in after.values()]:
                yield f"{name} is gone"
        elif name not in after:
            yield f"{name} is gone"
        elif after[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is no longer {kind}"
        elif kind != "KEYWORD_ONLY" and list(after).index(name) != place:
            yield f"{name} has moved"
        elif default and after[name][1:] != default:
            yield f"{name} has another default"
    for name, (kind, *default) in after.items():
        if name not in before and not default and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


def broken_uses(old, new):
    yield from broken_calls(old.get("signature", []), new.get("signature", []))
    for part in ("bases", "keys", "members"):
        yield from (f"{name} is gone" for name in old.get(part, ()) if name not in new[part])
    for name, member in old.get("members", {}).items():
        if name in new["members"]:
            yield from (f"{name}: {why}" for why in broken_uses(member, new["members"][name]))
    if old.get("value") != new.get("value"):
        yield "the value has changed"


def broken_lines(old, new):
    """Why a command line that used to work could fail, or mean something else, now."""
    for name, was in old.items():
        if (now := new.get(name)) is None:
            yield f"{name} is gone"
            continue
        default = was.get("default")
        if not was.get("required") and now.get("default") not in (default, [default]):
            yield f"{name} has another default"
        if was.get("switch") != now.get("switch") or (was.get("many") and not now.get("many")):
            yield f"{name} takes another number of values"
        if "choices" in now and not set(was.get("choices", [None])) <= set(now["choices"]):
            yield f"{name} has fewer choices"
    for name, now in new.items():
        if now.get("required") and not old.get(name, {}).get("required"):
            yield f"{name} is now required"


@pytest.fixture(scope="module")
def commands():
    return offer.commands()


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Each tour is taken once, for all releases."""
    return functools.cache(lambda tour: tours.take(tour, tmp_path_factory.mktemp(tour)))


@pytest.mark.parametrize("release", ["1465d0e", "d2556f4"])
def test_a_release_has_the_keys_of_every_command_that_prints_json(release):
    known = RELEASES[release]["commands"]
    steps = [step for tour in RELEASES[release]["json"].values() for step in tour]
    printing = {name for name, flags in known.items() if "--json" in flags}
    assert printing - {offer.command_of(step, known) for step in steps} == set()


@pytest.mark.parametrize(("release", "path"), each("names"))
def test_a_documented_name_is_used_as_before(release, path):
    broken = list(broken_uses(RELEASES[release]["names"][path], offer.describe(path)))
    assert broken == CORRECTED.get((release, path.partition(":")[2]), [])


@pytest.mark.parametrize(("release", "family"), each("options"))
def test_a_family_takes_the_keywords_that_it_took(release, family):
    assert list(broken_calls(RELEASES[release]["options"][family], offer.options()[family])) == []


@pytest.mark.parametrize(("release", "name"), each("commands"))
def test_a_command_takes_what_it_took(release, name, commands):
    assert list(broken_lines(RELEASES[release]["commands"][name], commands[name])) == []


@pytest.mark.parametrize(("tour", "release"), [pair[::-1] for pair in each("json")])
def test_commands_and_jobs_keep_their_keys(tour, release, outputs):
    pinned = RELEASES[release]["json"][tour]
    gone = {step: set(keys) - tours.keys(outputs(tour)[step]) for step, keys in pinned.items()}
    assert {step: keys for step, keys in gone.items() if keys} == {}


@pytest.mark.parametrize(
    ("tour", "release", "step"),
    [
        (tour, release, step)
        for release, step in each("links")
        for tour, steps in RELEASES[release]["json"].items()
        if step in steps
    ],
)
def test_a_threshold_gives_the_same_pairs(tour, release, step, outputs):
    then, now = RELEASES[release]["links"][step], outputs(tour)[step]
    assert then["pairs"]
    assert now["pairs"] == [
        [a, b, pytest.approx(score, abs=SCORE_ERROR)] for a, b, score in then["pairs"]
    ]
    assert (now["threshold"], now.get("groups")) == (then["threshold"], then.get("groups"))


@pytest.mark.parametrize("release", RELEASES)
def test_routes_and_fields_keep_their_names_numbers_and_types(release):
    assert set(RELEASES[release]["wire"]) - set(offer.wire()) == set()


@pytest.mark.parametrize("release", RELEASES)
def test_a_plain_install_brings_what_it_brought(release):
    assert set(RELEASES[release]["install"]) - set(offer.install(ROOT)) == set()


def test_keys_are_found_at_every_depth_but_where_they_vary():
    value = {"a": [{"b": 1}, {"c": {"d": None}}], "cost": {"bytes": {"index->helper": 1}}}
    assert tours.keys(value) == {"a", "a.b", "a.c", "a.c.d", "cost", "cost.bytes"}


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda a: 0, ["b is gone"]),
        (lambda a, b=2: 0, ["b has another default"]),
        (lambda a, c=2, b=1: 0, ["b has moved"]),
        (lambda a, *, b=1: 0, ["b is no longer POSITIONAL_OR_KEYWORD"]),
        (lambda a, b=1, *, c: 0, ["c is new and required"]),
    ],
)
def test_a_changed_signature_is_noticed(changed, expected):
    old = offer.signature(lambda a, b=1: 0)
    assert list(broken_calls(old, offer.signature(changed))) == expected


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({"--top": {"default": [10], "many": True}, "--new": {}}, []),
        ({}, ["--top is gone"]),
        ({"--top": {"default": 5}}, ["--top has another default"]),
        ({"--top": {"default": 10, "switch": True}}, ["--top takes another number of values"]),
        ({"--top": {"default": 10, "choices": ["10"]}}, ["--top has fewer choices"]),
        ({"--top": {"default": 10}, "--new": {"required": True}}, ["--new is now required"]),
    ],
)
def test_a_changed_flag_is_noticed(changed, expected):
    assert list(broken_lines({"--top": {"default": 10}}, changed)) == expected
