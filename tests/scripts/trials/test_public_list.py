import numpy as np
import pytest

from slsi.protocol import InputError
from slsi.scripts.trials.sample import Sample

RECORDS = np.arange(20_000.0)[:, None]


def drawn(auxiliary=None, known=0, total=10_000):
    return Sample.draw(RECORDS[:total], 1000, known, np.random.default_rng(0), auxiliary)


@pytest.mark.parametrize("auxiliary", [None, (range(2000, 12_000), RECORDS[2000:12_000])])
def test_a_sample_keeps_the_overlap_and_the_order_says_nothing(auxiliary):
    sample = drawn(auxiliary)
    public, both = sample.public, sample.public.owners >= 0
    assert np.array_equal(public.records[both], sample.enrolled[public.owners[both]])
    assert not np.isin(public.records[~both], sample.enrolled).any()
    assert public.facts["overlap"] == pytest.approx(0.8, abs=0.05)
    assert both.mean() == pytest.approx(0.8, abs=0.01)
    places = np.arange(len(both))
    for left, right in ((places, both), (places[both], public.owners[both])):
        assert abs(np.corrcoef(left, right)[0, 1]) < 4 / len(left) ** 0.5


def test_a_short_list_still_meets_the_sample():
    facts = drawn((range(120), RECORDS[:120])).public.facts
    assert facts["in_both"] > 60
    assert facts["whole"] == {"records": 120, "in_both": 120, "overlap": 0.012}


def test_no_known_records_means_none():
    assert (drawn().known, drawn(known=0.001).known) == (0, 10)


def test_a_list_with_other_ids_is_refused():
    with pytest.raises(InputError, match=r"no id in common.*'rec-0-dup'.*--id-column"):
        drawn((["rec-0-dup"], RECORDS[:1]))
