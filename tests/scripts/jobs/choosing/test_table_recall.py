"""The recall that is promised for sealed tables is the one that they have at that size."""

import numpy as np
import pytest

from slsi.clients.tables.encoding import encoder_for
from slsi.clients.tables.meetings import Arrangement, search_in_clear
from slsi.protocol import Parameters
from slsi.protocol.keys import Key
from slsi.scripts.jobs.choosing.table_recall import _ClearSearch, table_recalls
from slsi.scripts.jobs.choosing.workload import Workload
from support.audits import DIGITS

TABLES = Parameters.choose(dim=64, tables=True)


@pytest.mark.parametrize("lookup", [False, True])
def test_it_finds_what_the_clear_reference_finds(lookup):
    secret, encoder = Key.generate(1, np.random.default_rng(0).bytes), encoder_for(TABLES.family)
    queries = DIGITS[[*range(40), 0, 0, 3]]
    file = encoder.encode_file(lambda: [DIGITS[40:400]], TABLES, secret)
    asked = encoder.encode_queries(lambda: [queries], TABLES, secret, file.plan)
    least = TABLES.family.least(TABLES.threshold, TABLES.recall)
    pairs = search_in_clear(file, asked, Arrangement.of(file, secret), least, lookup)
    answers = _ClearSearch(TABLES, file, secret)(queries, lookup)
    found = {(query, row) for query, answer in enumerate(answers) for row in answer.rows}
    assert found == set(zip(pairs.queries, pairs.rows, strict=True)) and len(found) > 100


@pytest.mark.parametrize("kind", ["tables", "lookups"])
def test_a_sample_of_a_crowded_file_foretells_the_whole(kind):
    """The sample alone has about twice the recall."""
    size = Workload(1497, 300)
    whole, part = (table_recalls(TABLES, some, size, 0)[kind] for some in (DIGITS, DIGITS[::4]))
    assert part.extrapolated and not whole.extrapolated and part.fall > 0.25
    assert part.utility["recall"] == pytest.approx(whole.utility["recall"], abs=0.1)


def test_a_fuller_batch_loses_more_and_look_ups_do_not():
    few, many = (table_recalls(TABLES, DIGITS, Workload(800, count), 0) for count in (10, 800))
    assert many["tables"].utility["recall"] < few["tables"].utility["recall"] - 0.1
    assert many["lookups"].utility["recall"] == pytest.approx(
        few["lookups"].utility["recall"], abs=0.1
    )


def test_a_file_with_no_near_pair_gets_the_owners_forecast():
    records = np.random.default_rng(0).normal(size=(600, 64))
    small, large = (table_recalls(TABLES, records, Workload(n, 1), 0) for n in (500, 10**6))
    assert small["tables"].forecast and small["tables"].utility["precision"] is None
    assert 0.5 < large["tables"].utility["recall"] < small["tables"].utility["recall"] - 0.02
