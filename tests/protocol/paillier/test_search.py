import numpy as np
import pytest

from slsi.protocol.errors import InputError
from slsi.protocol.link import SETUP
from slsi.protocol.paillier.search import Terms
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import hamming, pack
from support.paillier import numbers, search, server_for, short_key, terms_for

_rng = np.random.default_rng(0)
CENTRES = 20 * _rng.normal(size=(4, 6))
RECORDS = np.repeat(CENTRES[:3], (1, 3, 9), axis=0) + 0.1 * _rng.normal(size=(13, 6))
MATCHES = (1, 3, 9, 0)


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("group", range(4))
def test_a_search_gives_exact_distances_and_the_nearest_matches(group, published):
    server, query = server_for(RECORDS, most_matches=4, published=published), CENTRES[group]
    run, family = search(server, query), server.terms.family
    hashed, stored = (family.hash(x, run.embedding_key) for x in (query[None], RECORDS))
    clear, answer = hamming(hashed, stored), run.answer
    assert (pack(answer.hash) == hashed).all() and (answer.distances == clear).all()
    assert answer.matches == MATCHES[group]
    assert answer.rows == sorted(range(13), key=clear.__getitem__)[: min(4, MATCHES[group])]
    assert np.array_equal(answer.records(), RECORDS[answer.rows])


@pytest.mark.parametrize("published", [False, True])
def test_only_the_published_form_keeps_its_embedding_key(published):
    server = server_for(RECORDS, most_matches=1, published=published)
    first, second = (search(server, CENTRES[0], seed) for seed in (0, 1))
    assert (first.embedding_key == second.embedding_key) == published
    assert first.answer.rows == second.answer.rows == [0]


def test_the_servers_view_has_one_shape_and_one_set_of_masks_for_any_query():
    """Modulo n a ciphertext is its mask alone, and all else in it is what Paillier hides."""
    runs = [search(server_for(RECORDS, most_matches=4), query) for query in CENTRES]
    assert tuple(run.answer.matches for run in runs) == MATCHES
    n = int(short_key().n)
    shapes = {tuple((phase, len(frame)) for phase, frame in run.server_saw) for run in runs}
    masks = {
        tuple(c % n for phase in ("query", "hash") for c in numbers(run.server_saw, phase))
        for run in runs
    }
    assert len(shapes) == len(masks) == 1
    assert {phase for phase, _ in shapes.pop()} == {"public key", "query", "hash", SETUP}
    assert len(set(masks.pop())) == 6 + 128


@pytest.mark.parametrize("group", [2, 3], ids=["many matches", "none"])
def test_every_bit_that_the_server_receives_is_fair(group):
    """One query and one embedding key throughout, so that only the client's randomness varies."""
    runs, server = 40, server_for(RECORDS, bits=16, most_matches=2, published=True)
    views = []
    for seed in range(runs):
        frames = search(server, CENTRES[group], seed).server_saw[1:]
        # The top byte of a number modulo n**2 is not uniform.
        raw = b"".join(frame if phase == SETUP else frame[:-1] for phase, frame in frames)
        views.append(np.unpackbits(np.frombuffer(raw, np.uint8)))
    ones = np.sum(views, axis=0)
    assert ones.min() > 1 and ones.max() < runs - 1  # a fair bit fails with the chance 7e-11
    assert abs(ones.mean() / runs - 0.5) < 5 * 0.5 / np.sqrt(runs * len(ones))


@pytest.mark.parametrize(
    ("query", "message"),
    [([1e9] * 6, "steps or more"), ([np.nan] * 6, "NaN"), ([1] * 5, "dimension"), ("a", "real")],
)
def test_an_unfit_query_is_refused_up_front(query, message):
    with pytest.raises(InputError, match=message):
        terms_for(RECORDS).encode(query)


def test_unfit_terms_and_records_are_refused():
    with pytest.raises(InputError, match="needs the family universal"):
        Terms(parameters=Parameters.choose(dim=6), rows=1)
    with pytest.raises(InputError, match="rows times most_matches"):
        terms_for(RECORDS).replace(rows=1 << 21)
    with pytest.raises(InputError, match="say 13 rows"):
        terms_for(RECORDS).check_records(RECORDS[1:])
    with pytest.raises(InputError, match="record 1 has a value"):
        server_for(np.array([[0.0], [1e9]]))
