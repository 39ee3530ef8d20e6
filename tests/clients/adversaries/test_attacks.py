from dataclasses import replace

import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.index.probing.triangulation import intersect
from slsi.protocol import RefusedError
from slsi.scripts.trials.attacking import attempt
from slsi.scripts.trials.classes import as_classes
from support.audits import DIGITS, LABELS, attacked, clustered_sets, world_of

RANDOM = np.random.default_rng(0).normal(size=(400, 64))
REBUILDERS = ["data-like probes", "hill climbing", "known records", "curious client"]


def test_the_strong_attacks_rebuild_what_triangulation_cannot():
    world = world_of(RANDOM, dim=64, bits=256, k=4, combiner="table")
    names = ["triangulation", "moments", "hill climbing", "inverting the hash"]
    found = attacked(world, names, budget=20_000)
    assert found["triangulation"]["score"] < 0.35 < 0.6 < found["moments"]["score"]
    assert min(found[name]["score"] for name in names[2:]) >= 0.85


def test_exact_distances_give_the_exact_point():
    rng = np.random.default_rng(0)
    centres, point = rng.normal(size=(40, 4)), rng.normal(size=(1, 4))
    radii = np.linalg.norm(centres - point, axis=1)[None]
    radii[0, 0] = np.inf
    assert intersect(centres, radii, np.ones((1, 4))) == pytest.approx(point, abs=1e-3)


def test_an_xor_of_few_signs_is_learnt_and_one_of_many_is_not():
    few, many = (
        attacked(world_of(RANDOM[:, :24], dim=24, bits=64, k=k), ["learning the hash"], 3000)
        for k in (2, 11)
    )
    assert few["learning the hash"]["score"] > 0.9
    assert not many["learning the hash"]["leaks"]


def test_plain_simhash_leaks_to_every_attack_that_knows_the_data():
    world = world_of(DIGITS, family="plain-simhash", dim=64, bits=256)
    names = [*REBUILDERS, "sensitive column", "distance, isotonic", "distance, MLP"]
    names += ["neighbour graph", "membership", "repeated queries", "x against -x"]
    found = attacked(world, names, classes=as_classes(world.sample.of_enrolled(LABELS)))
    assert [name for name in names if not found[name]["leaks"]] == []


@pytest.mark.parametrize(("combiner", "leaks"), [("xor", True), ("table", False)])
def test_only_xor_shows_opposite_records(combiner, leaks):
    world = world_of(RANDOM, dim=64, k=8, combiner=combiner)
    assert attacked(world, ["x against -x"])["x against -x"]["leaks"] == leaks


@pytest.mark.parametrize(
    ("records", "options"),
    [
        (DIGITS, {"family": "universal", "dim": 64, "radius": 25}),
        (clustered_sets(), {"family": "minhash", "universe": 256, "bits": 256, "threshold": 0.6}),
        (
            [[f"w{item}" for item in items] for items in clustered_sets()],
            {"family": "minhash", "universe": 512, "fold_items": True, "bits": 128, "k": 1},
        ),
        ([[f"w{item}" for item in items] for items in clustered_sets()], {"family": "oph-re"}),
        (DIGITS, {"family": "cws", "bits": 128, "threshold": 0.7}),
    ],
    ids=["L2", "sets", "hashed strings", "strings", "weighted sets"],
)
def test_every_measure_is_covered(records, options):
    found = attacked(world_of(records, most=400, **options), REBUILDERS[:3], budget=400)
    assert all(found[name]["leaks"] for name in ("data-like probes", "known records"))
    assert found["hill climbing"]["score"] > found["hill climbing"]["baseline"]


def test_an_attack_that_does_not_apply_says_why():
    world = world_of(clustered_sets(), family="bbit-minhash")
    for name, reason in {
        "triangulation": "spheres",
        "x against -x": "cosine",
        "epsilon": "no differential privacy",
        "helper alone": "helper sees nothing",
        "sensitive column": "--sensitive",
    }.items():
        assert reason in attempt(ATTACKS[name], world, 100, 0).skipped


def test_the_bound_on_epsilon_is_near_the_claim_where_the_claim_is_tight():
    options = {"family": "dp-oph-rand", "universe": 200, "min_size": 4, "bits": 8, "b": 2}
    entry = attacked(world_of(clustered_sets(), epsilon=2, **options), ["epsilon"])["epsilon"]
    # The confidence limits on some 100 false alarms and 800 hits cost about 0.5, and the ratio of
    # two such counts has a standard error of 0.1. Allow four of them.
    assert 1.1 < entry["score"] <= entry["claimed"] == 2


def test_too_little_noise_shows_as_an_epsilon_above_the_claim(monkeypatch):
    options = {"family": "dp-oph-rand", "universe": 200, "min_size": 10, "bits": 128, "b": 4}
    world = world_of(clustered_sets(), epsilon=1, **options)
    monkeypatch.setattr(type(world.parameters.family), "_redraw", 0.0)
    assert attacked(world, ["epsilon"])["epsilon"]["score"] > 1


def test_an_attacker_gets_its_budget_and_nothing_of_the_targets():
    world = world_of(RANDOM, dim=64)
    view = world.view("index", 10, np.random.default_rng(0))
    given = {name for name, value in vars(view).items() if value is not None}
    assert given == {"parameters", "space", "rng", "stored", "queries", "probe"}
    assert len(view.known) == world.sample.known < world.sample.targets.min() + 1
    view.probe(view.known[:6])
    with pytest.raises(RefusedError, match="4 left"):
        view.probe(view.known[:5])


def test_sketched_sets_are_rebuilt_item_by_item_and_their_hash_is_learnt_through_the_sketch():
    texts = [[f"w{item}" for item in items] for items in clustered_sets()]
    world = world_of(texts, most=400, family="minhash", sketch=256, bits=256, k=2)
    assert all(item.startswith("w") for item in world.space.items)
    learning = "learning the hash, with a client's profile"
    found = attacked(world, ["known records", learning], budget=2000)
    assert found["known records"]["leaks"]
    assert found[learning]["score"] > 0.85


def test_colluding_servers_read_a_sketch_and_a_wrong_share_fails_that_control():
    world = world_of(clustered_sets(), most=200, family="minhash")
    encoded = world.parameters.family.encode_under(world.sample.enrolled, world.key.for_clients())
    pads = np.random.default_rng(0).integers(256, size=encoded.shape, dtype=np.uint8)
    right, wrong = (
        attacked(replace(world, shares=(pads, padded)), ["collusion"])["collusion"]["score"]
        for padded in (encoded ^ pads, encoded)
    )
    assert (right, wrong) == (1, pytest.approx(0, abs=0.05))
