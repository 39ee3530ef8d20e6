import json

import numpy as np
import pytest

from slsi.protocol import InputError
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import read_script
from support.clusters import slsi
from support.operators import run

ENROLL = '[[steps]]\ndo = "enroll"\n'


def test_the_list_names_every_scenario():
    assert set(run("run", "--list")["scenarios"]) >= {
        *("slsi-search", "slsi-clustering", "star-clustering", "triangulation", "collusion"),
        *("authentication", "untrusted-authentication", "dp-search"),
        *("paillier-search", "paillier-key-recovery"),
    }


def test_show_gives_json_when_asked():
    assert "[[steps]]" in run("run", "collusion", "--show")["toml"]


@pytest.mark.parametrize(
    ("name", "given", "kept"),
    [
        ("slsi-search", {"family": "universal"}, {}),
        ("slsi-search", {"family": "universal", "radius": 20}, {}),
        ("slsi-search", {"family": "minhash"}, {"threshold": 0.9}),
        ("dp-search", {"family": "minhash"}, {"threshold": 0.8}),
        ("triangulation", {"k": 3}, {"bits": 2048}),
    ],
)
def test_another_family_keeps_only_the_parameters_that_mean_the_same(name, given, kept):
    assert read_script(name, parameters=given).file.parameters == {**kept, **given}


def test_a_failed_expectation_exits_with_1_over_shaped_links(tmp_path):
    np.save(tmp_path / "mine.npy", np.random.default_rng(0).normal(size=(12, 8)))
    (tmp_path / "mine.toml").write_text(
        'data.file = "mine.npy"\nparameters = { bits = 64, k = 1 }\n'
        'links = { all = "lan", index-helper = { latency_ms = 5 } }\n'
        f"{ENROLL}expect.enrolled = 12\n"
        '[[steps]]\ndo = "query"\nexpect.found_itself.at_most = 0.5\n'
    )
    result = json.loads(slsi("run", tmp_path / "mine.toml", "--json", status=1).stdout)
    assert not result["ok"] and [check["ok"] for check in result["checks"]] == [True, False]
    assert [link["latency_ms"] for link in result["links"].values()] == [0.25, 0.25, 5]
    first = result["timeline"][0]
    assert (first["from"], first["to"], first["what"]) == ("client", "helper", "enroll")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"protocl = 1\n{ENROLL}", "unknown setting 'protocl' .did you mean 'protocol'"),
        (f'protocol = "str"\n{ENROLL}', "did you mean 'star'"),
        (f"parameters.bitz = 3\n{ENROLL}", "parameters: unknown setting 'bitz'"),
        (f'parameters.threshold = "high"\n{ENROLL}', "parameters: threshold"),
        (f"data.record = 3\n{ENROLL}", "data: unknown setting 'record'"),
        (f"parties.client = []\n{ENROLL}", "parties: unknown setting 'client'"),
        (f'links.client-indx = "wan"\n{ENROLL}', "links: unknown link 'client-indx'"),
        (f"links.all.latency = 3\n{ENROLL}", "links: all: unknown setting 'latency'"),
        ('[[steps]]\ndo = "enrol"', "step 1: unknown do 'enrol' .did you mean 'enroll'"),
        ('[[steps]]\nd0 = "enroll"', "step 1: the key 'do' is missing; this step has d0"),
        (f"{ENROLL}{ENROLL}prat = [0, 1]", "step 2: unknown setting 'prat'"),
        (f"{ENROLL}part = [5, 9]", "step 1: part: a part is"),
        (f'{ENROLL}client = "nobody"', "step 1: client: 'nobody'"),
        (f"{ENROLL}expect.enroled = 3", "step 1: unknown key of expect 'enroled'"),
        (f"{ENROLL}expect.enrolled.atleast = 3", "expect.enrolled: unknown setting 'atleast'"),
        ('[[steps]]\ndo = "attack"\nname = "colusion"', "did you mean 'collusion'"),
        ('[[steps]]\ndo = "attack"\nname = "membership"', "in `slsi audit` only"),
        (f"{ENROLL}expect.enrolled = {{ at_least = 5, at_most = 2 }}", "nothing could pass"),
        (f"version = 2\n{ENROLL}", "upgrade slsi"),
        ("steps = [", "not TOML"),
        ("", "'steps' is missing"),
    ],
)
def test_a_typo_is_named_before_anything_starts(tmp_path, text, message):
    (tmp_path / "typo.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run_script(read_script(str(tmp_path / "typo.toml")), {})
