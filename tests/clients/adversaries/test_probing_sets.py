import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.index.probing import hill_climbing
from slsi.clients.adversaries.space import space_for
from slsi.protocol import Parameters
from slsi.scripts.trials.attacking import attempt
from support.audits import clustered_sets, world_of
from support.parties import seeded_key


@pytest.mark.parametrize("known", [[["a", "b", 7], ["b", "c"]], [[1, 2, 3], [3, 9]]])
@pytest.mark.parametrize("options", [{}, {"universe": 64, "fold_items": True}])
@pytest.mark.parametrize("scale", [1, 0.6, 0])
def test_a_batch_hashes_as_its_records_do(known, options, scale):
    family = Parameters.choose(family="minhash", **options).family
    space = space_for(family, known)
    rows = space.known * np.float32([[1], [scale]])
    quick, plain = (family.hash(form(rows), seeded_key(0)) for form in (space.batch, space.records))
    assert np.array_equal(quick, plain)


def test_hill_climbing_gives_up_only_where_there_is_no_slope(monkeypatch):
    monkeypatch.setattr(hill_climbing.HillClimbing, "victims", 2)
    rng = np.random.default_rng(0)
    strangers = [rng.choice(2000, 20, replace=False) for _ in range(150)]
    flat, sloped = (
        attempt(ATTACKS["hill climbing"], world_of(sets, family="minhash", k=k), 4000, 0)
        for sets, k in ((strangers, 6), (clustered_sets(), 3))
    )
    assert flat.probes < 3000 < 3900 < sloped.probes
