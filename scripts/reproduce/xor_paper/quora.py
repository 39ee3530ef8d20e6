"""What the XOR SimHash paper's two tables share: the questions, and how a hash is scored."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.index.watching.distance_inference import Isotonic, Mlp
from slsi.clients.adversaries.views import Numbers
from slsi.clients.reading.cells import text
from slsi.clients.reading.fitting.texts import EMBEDDING_DIM
from slsi.clients.reading.names import fold, key, listing
from slsi.protocol.errors import InputError
from slsi.protocol.families import make_family
from slsi.protocol.families.base import Family
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.common.experiment import nearest_codes
from slsi.scripts.common.files import warn_skipped
from slsi.scripts.common.watching import warn
from slsi.scripts.reproduce.claims import mean
from slsi.scripts.reproduce.results import Estimate
from slsi.scripts.reproduce.setup import Setup
from slsi.scripts.trials.scores import auc

TOP = 10
RECALL = "recall@10"
ATTACKERS = {"isotonic": Isotonic(), "MLP": Mlp()}
_LABEL = "is_duplicate"
_DUPLICATE = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}
_RECORDS_A_SIDE = 5000
_FEWEST_PAIRS = 10


@dataclass(frozen=True)
class Questions:
    corpus: Floats
    queries: Floats
    duplicates: list[list[int]]
    """For each query, the rows of the corpus that people labelled as its duplicates."""

    @property
    def note(self) -> str:
        return (
            f"{len(self.queries):,} queries and {len(self.corpus):,} stored questions, embedded by "
            f"wordllama in {EMBEDDING_DIM} dimensions. The paper has 10,000 and 522,931, embedded "
            "by all-mpnet-base-v2 in 768, so compare trends and not digits."
        )

    def recall(self, found: list[Numbers]) -> float:
        pairs = zip(self.duplicates, found, strict=True)
        return float(np.mean([len({*near} & {*rows.tolist()}) / len(near) for near, rows in pairs]))

    def exact_recall(self) -> float:
        found: list[Numbers] = []
        for start in range(0, len(self.queries), 64):
            scores = self.queries[start : start + 64] @ self.corpus.T
            found.extend(np.argpartition(-scores, min(TOP, len(self.corpus)) - 1)[:, :TOP].copy())
        return self.recall(found)


@dataclass(frozen=True)
class Band:
    """Pairs from `cut` up to `ceiling` are to be told from those below `cut`."""

    cut: float
    ceiling: float = np.inf
    mlp: bool = True
    """Whether the MLP attacks too. It takes most of the time."""

    @property
    def attackers(self) -> list[str]:
        return list(ATTACKERS) if self.mlp else ["isotonic"]


def simhash(k: int, bits: int) -> Family:
    return make_family("simhash", dim=EMBEDDING_DIM, combiner="xor", k=k, bits=bits)


def load(setup: Setup) -> Questions:
    """The first question of a duplicate pair is a query, and the other questions are stored."""
    columns = _columns(setup)
    most = setup.size(25_000, 2500)
    table = setup.open(None, text_column=columns[0], skip_bad=True)
    cells = zip(table.load().ids, *map(table.column, (*columns, _LABEL)), strict=True)
    rows = {row: [fold(text(cell)) for cell in rest] for row, *rest in islice(cells, most)}
    warn_skipped(table)
    whole = {row: (a, b, label) for row, (a, b, label) in rows.items() if a and b}
    whole = {row: cells for row, cells in whole.items() if cells[2] in _DUPLICATE}
    if len(whole) < len(rows):
        warn(f"left out {len(rows) - len(whole):,} rows that lack a question or a 0/1 label")
    seconds = {b for _, b, _ in whole.values()}
    links: dict[str, set[str]] = {}
    for a, b, label in whole.values():
        if _DUPLICATE[label] and a not in seconds:  # or else it would find itself
            links.setdefault(a, set()).add(b)
    if not links:
        raise InputError(f"{setup.data} has no pair of different questions with {_LABEL} = 1")
    vectors: dict[str, Floats] = {}
    for side, column in enumerate(columns):
        dataset = setup.open("vectors", as_written=True, text_column=column, skip_bad=True)
        left = len(whole)
        for batch in dataset.batches(2048):
            for row, vector in zip(batch.ids, batch.records, strict=True):
                if row in whole:
                    vectors.setdefault(whole[row][side], vector)
                    left -= 1
            if not left:
                break
    stored = {name: row for row, name in enumerate(q for q in vectors if q not in links)}
    return Questions(
        np.array([vectors[name] for name in stored], np.float32),
        np.array([vectors[name] for name in links], np.float32),
        [sorted(stored[name] for name in near) for near in links.values()],
    )


def _columns(setup: Setup) -> tuple[str, str]:
    if setup.reading.text_column or setup.reading.id_column:
        raise InputError("the columns are found by name; leave out --text-column and --id-column")
    columns = setup.open(None, skip_bad=True).columns
    for stem in ("question", "sentence"):
        if {f"{stem}1", f"{stem}2", key(_LABEL)} <= set(map(key, columns)):
            return f"{stem}1", f"{stem}2"
    raise InputError(
        f"{setup.data} has the columns {listing(columns)}; give the Quora question pairs, with "
        f"question1, question2 (or sentence1, sentence2) and {_LABEL}"
    )


def score(
    rng: Generator, data: Questions, families: dict[str, Family], bands: dict[str, Band], most: int
) -> dict[tuple[str, ...], float]:
    """(hash, RECALL), (hash, band, attacker), and (band,) for its share of random pairs.

    The attackers train and test on different questions. Each gets up to `most` pairs of either
    kind, drawn evenly, so the AUC is that of random pairs with far less noise.
    """
    order = rng.permutation(len(data.corpus))[: 2 * _RECORDS_A_SIDE]
    train, test = (_draw(rng, data.corpus, side, bands, most) for side in np.array_split(order, 2))
    found: dict[tuple[str, ...], float] = {(band,): test[band].share for band in bands}
    for name, family in families.items():
        secret = Key.generate(1, rng.bytes)
        codes, asked = (family.hash(x, secret, rng.bytes) for x in (data.corpus, data.queries))
        shuffled = rng.permutation(len(codes))  # so that ties fall at random
        nearest = nearest_codes(codes[shuffled], asked, TOP, family.bits)
        found[name, RECALL] = data.recall([shuffled[rows] for rows in nearest])
        for band in bands:
            known, hidden = (np.bitwise_xor(*codes[side[band].rows.T]) for side in (train, test))
            labels = train[band].close.astype(np.int64)
            for attacker in bands[band].attackers:
                ranks = ATTACKERS[attacker].rank(known, labels, hidden, rng)
                found[name, band, attacker] = auc(ranks, test[band].close, test[band].rows).value
    return found


def best(found: dict[tuple[str, ...], Estimate], name: str, band: str) -> Estimate:
    """The AUC of the better attacker."""
    return max((found[name, band, a] for a in ATTACKERS if (name, band, a) in found), key=mean)


@dataclass(frozen=True)
class _Pairs:
    rows: Numbers
    close: np.ndarray
    share: float


def _draw(
    rng: Generator, corpus: Floats, rows: Numbers, bands: dict[str, Band], most: int
) -> dict[str, _Pairs]:
    cosines, upper = corpus[rows] @ corpus[rows].T, ~np.tri(len(rows), dtype=np.bool_)
    drawn = {}
    for name, band in bands.items():
        far = np.flatnonzero(upper & (cosines < band.cut))
        close = np.flatnonzero(upper & (cosines >= band.cut) & (cosines < band.ceiling))
        if min(len(far), len(close)) < _FEWEST_PAIRS:
            raise InputError(
                f"too few pairs of questions lie on each side of cosine {band.cut} to train an "
                "attacker; give a larger file"
            )
        far, near = (rng.choice(side, min(most, len(side)), replace=False) for side in (far, close))
        pairs = rows[np.stack(np.divmod(np.concatenate([far, near]), len(rows)), axis=1)]
        labels = np.arange(len(pairs)) >= len(far)
        drawn[name] = _Pairs(pairs, labels, len(close) / int(upper.sum()))
    return drawn
