"""What SLSI's two figures share: a table of people, and the hashes that it compares (section 8)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from slsi.clients.reading import Schema
from slsi.clients.reading.names import key
from slsi.protocol.errors import InputError
from slsi.protocol.families import family_type, make_family
from slsi.protocol.families.base import Family
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Codes, Floats, hamming
from slsi.protocol.records.measures import COSINE
from slsi.scripts.common.files import draw_records
from slsi.scripts.reproduce.setup import Setup

PLAIN = "plain"
SECURE = {f"k = {k}": k for k in (2, 4, 6, 8, 12)}
NOISY = {f"sigma = {sigma:g}": sigma for sigma in (0.25, 0.5, 0.75, 1, 1.5, 2)}
NEIGHBOUR = 0.95
RECALLS = np.arange(1, 11) / 10
_DATING_IDS = ("iid", "id", "idg", "pid", "partner")
_FEWEST = 100


@dataclass(frozen=True)
class People:
    records: Floats
    schema: Schema
    bits: int
    note: str


def load(setup: Setup) -> People:
    dataset = setup.open("vectors")
    dating = set(_DATING_IDS) <= set(map(key, dataset.columns))
    if dating:
        dataset = setup.open("vectors", exclude=_DATING_IDS)
    dim = dataset.schema.dim
    family = make_family("simhash", **family_type("simhash").options_for(dim))
    drawn = draw_records(dataset, family.check, setup.size(10_000, 3000), setup.seed)
    if drawn.total < _FEWEST:
        raise InputError(f"{setup.data} has {drawn.total} records; give at least {_FEWEST}")
    bits = 64 if dating else 32
    note = (
        f"{len(drawn.ids):,} of {drawn.total:,} records, read as {dim} "
        f"{'centred ' * dataset.schema.standardize}coordinates. {bits} bits, as the paper takes "
        f"for {'speed dating' if dating else 'warfarin'}; it has {190 if dating else 186} "
        "features, and does not say how it encodes them."
    )
    return People(drawn.records, dataset.schema, bits, note)


def families(dim: int, bits: int) -> dict[str, Family]:
    shape = {"dim": dim, "bits": bits}
    return {
        PLAIN: make_family("plain-simhash", **shape),
        **{n: make_family("simhash", combiner="table", k=k, **shape) for n, k in SECURE.items()},
        **{n: make_family("noise-after", sigma=sigma, **shape) for n, sigma in NOISY.items()},
    }


@dataclass(frozen=True)
class Retrieval:
    queries: int
    """How many had a neighbour."""
    neighbours: float
    """How many each of those had, on average."""
    average: dict[str, float]
    curves: dict[str, Floats]
    """The precision at each of `RECALLS`."""


def retrieve(rng: Generator, records: Floats, bits: int) -> Retrieval:
    """A fifth of the records query the rest, which are ranked by Hamming distance."""
    records = rng.permutation(records)  # which also breaks ties at random
    queries, stored = np.split(records, [len(records) // 5])
    gold = COSINE.between(queries, stored) >= NEIGHBOUR
    queries, gold = queries[gold.any(axis=1)], gold[gold.any(axis=1)]
    if not len(queries):
        raise InputError(
            f"too few records have a neighbour at cosine {NEIGHBOUR}; use more records (no "
            "--quick), fewer columns (--columns), or --no-standardize"
        )
    average, curves = {}, {}
    for name, family in families(records.shape[1], bits).items():
        secret = Key.generate(1, rng.bytes)
        asked, codes = (family.hash(part, secret, rng.bytes) for part in (queries, stored))
        scores = [precisions(code, codes, near) for code, near in zip(asked, gold, strict=True)]
        means = np.mean(scores, axis=0)
        average[name], curves[name] = float(means[0]), means[1:]
    return Retrieval(len(queries), float(gold.sum(axis=1).mean()), average, curves)


def precisions(query: Codes, stored: Codes, gold: np.ndarray) -> Floats:
    """One query's average precision, then its precision on reaching each of `RECALLS`."""
    order = hamming(query, stored).astype(np.uint8).argsort(kind="stable")
    ranks = np.flatnonzero(gold[order]) + 1
    precision = np.arange(1, len(ranks) + 1) / ranks
    reached = np.ceil(RECALLS * len(ranks) - 1e-9).astype(np.int64) - 1
    return np.concatenate([[precision.mean()], precision[reached]])
