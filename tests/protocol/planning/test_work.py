"""The formulas against the protocol itself, run in memory."""

import numpy as np
import pytest

from slsi.protocol import InputError, Parameters
from slsi.protocol.engines import ENGINES
from slsi.protocol.engines.party import Role
from slsi.protocol.planning import hashing, sealed
from slsi.protocol.planning.work import Work, in_steps
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.sealed import answers, search
from slsi.protocol.sealed.inputs import admit
from slsi.protocol.sealed.products import SLOTS, Probe, Public
from support.parties import run_both, seeded_key
from support.sealed import PAD_KEY, PUBLIC, jointly, label_table, store


def meter(engine):
    """Gives the work since it was last called."""
    ots = [0]

    def spent():
        traffic, before, ots[0] = engine.link.take_traffic(), ots[0], sum(engine.ots_spent)
        sent = traffic.sent.total() + traffic.received.total()
        return Work(bytes=sent, rounds=traffic.rounds, ots=ots[0] - before)

    spent()
    return spent


@pytest.mark.parametrize(
    ("options", "records", "queries", "top"),
    [
        ({"dim": 8}, 5000, 3, 10),
        ({"dim": 8}, 1, 2, 10),
        ({"dim": 64}, 300, 9, 40),
        ({"family": "l2", "dim": 4, "reach": 9, "radius": 1}, 2500, 2, 1),
        ({"family": "jaccard", "bits": 64}, 700, 1, 5),
    ],
)
def test_sealed_work_is_what_the_protocol_spends(options, records, queries, top):
    family = Parameters.choose(sealed=True, **options).family
    public, labels = Public(PUBLIC, family.columns), label_table(map(str, range(records)))
    rows = np.zeros((max(records, queries), family.record_bytes), np.uint8)

    def step(engine, _):
        spent = meter(engine)
        shares, admitted = admit(engine, family, rows[:records], False)[0], spent()
        blocks, stored = store(engine, public, shares), spent()
        asked, _ = admit(engine, family, rows[:queries], True)[0], spent()
        products = Probe(engine.link, public, asked, engine.entropy).meet(blocks, records)
        half = search.answer(engine, family, products, labels, top, 0.5, True)
        answers.hand_over(engine, half, None if engine.leads else Prg(PAD_KEY))
        return admitted, stored, spent()

    predicted = (
        sealed.admit(family, records),
        in_steps(records, SLOTS, lambda n: sealed.open_block(family) + sealed.fill(family, n)),
        sealed.scan(family, records, queries, top),
    )
    for formula, real in zip(predicted, jointly(step)[0], strict=True):
        assert formula.bytes == pytest.approx(real.bytes, rel=0.01)
        assert formula.rounds == pytest.approx(real.rounds, rel=0.02)
        assert formula.ots == real.ots


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "options",
    [
        {"k": 3, "dim": 20},
        {"k": 3, "dim": 20, "combiner": "table"},
        {"k": 3, "dim": 20, "projection": "dense"},
        {"family": "universal", "dim": 9, "radius": 2},
        {"family": "minhash", "k": 2, "universe": 50},
    ],
)
def test_hashing_work_is_what_the_engines_spend(options, engine):
    family = Parameters.choose(bits=16, **options).family
    rows = np.zeros((11, family.record_bytes), np.uint8)

    def party(role):
        def run(link):
            made = ENGINES[engine](role, seeded_key(role.value), link)
            family.run(made, rows[:1])
            spent = meter(made)
            family.run(made, rows)
            return spent()

        return run

    real, formula = run_both(*map(party, Role))[0], hashing.batch(family, engine, len(rows))
    assert formula.bytes == pytest.approx(real.bytes, rel=0.01)
    assert formula.rounds == pytest.approx(real.rounds, abs=1)


def test_sealed_search_has_a_greatest_top():
    family = Parameters.choose(sealed=True, dim=4).family
    assert sealed.job(family, 5, 1, 5000) == sealed.job(family, 5, 1, 5)
    with pytest.raises(InputError, match="lower --top"):
        sealed.job(family, 5000, 1, 1001)
