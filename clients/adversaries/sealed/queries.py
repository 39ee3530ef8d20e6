"""What a sealed server can tell of queries, from their shares and the frames that they caused."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Repeats
from slsi.clients.adversaries.sealed.holdings import Request, SealedView, top_bits
from slsi.clients.adversaries.sealed.records import readings
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.primitives.arrays import Bytes, Floats
from slsi.protocol.sealed import ring

_NOTHING = np.empty(0, np.uint8)


@dataclass(frozen=True)
class Matched:
    """Which of these pairs of a query and an enrolled record were results? Answer with scores."""

    pairs: Numbers


class RepeatedQueries(Attack[SealedView, Repeats]):
    name = "repeated queries"
    party = "index"
    question = Repeats
    needs = "nothing"
    summary = "Counts the equal bits of two queries' shares, answers and frames, phase by phase."

    def guess(self, view: SealedView, question: Repeats) -> Guess:
        parts = list(map(_parts, _queries(view)))
        return np.array(
            [
                sum(_excess(mine, parts[b].get(name, _NOTHING)) for name, mine in parts[a].items())
                for a, b in question.pairs
            ]
        )


class MatchedRecords(Attack[SealedView, Matched]):
    name = "matched records"
    party = "index"
    question = Matched
    needs = "nothing"
    summary = (
        "Looks for each record's label in a query's answer and frames, scores the query's share "
        "against every reading of the record, and adds its own half of the real score."
    )

    def guess(self, view: SealedView, question: Matched) -> Guess:
        queries = _queries(view)
        asked = view.family.integers(np.concatenate([query.share for query in queries]))
        clues = [asked.astype(np.float32) @ reading.T for reading in readings(view)]
        clues.append(np.array([_own_half(view, query) for query in queries]))
        scores = sum(map(_standard, clues)) / len(clues) ** 0.5
        labels = view.held.labels
        return np.array(
            [
                scores[query, record] + _sighting(labels[record], queries[query])
                for query, record in question.pairs
            ]
        )


def _queries(view: SealedView) -> list[Request]:
    if not view.held.queries:
        raise NotApplicable("no query was recorded")
    return list(view.held.queries)


def _parts(query: Request) -> dict[str, Bytes]:
    return {
        "share": query.share.reshape(-1),
        "answers": query.answers,
        **{f"received {phase}": data for phase, data in query.received.items()},
        **{f"sent {phase}": data for phase, data in query.sent.items()},
    }


def _excess(a: Bytes, b: Bytes) -> float:
    """Of equal bits over a half, in standard errors."""
    size = min(len(a), len(b))
    differing = int(np.bitwise_count(a[:size] ^ b[:size]).sum())
    return float((4 * size - differing) / max(2 * size, 1) ** 0.5)


def _own_half(view: SealedView, query: Request) -> Floats:
    """The keeper's share of each record's score, which is -U * s."""
    half, (which, places) = np.zeros(len(view.held.slots)), view.held.slots.T
    words = query.received.get("products", _NOTHING).view("<u8")[: ring.DEGREE]
    if len(words) == ring.DEGREE:
        for number, block in enumerate(view.held.blocks):
            product = ring.from_limbs(ring.limbs(words) * ring.spectrum(block.secret))
            half[which == number] = -top_bits(product)[places[which == number]]
    return half


def _sighting(label: bytes, query: Request) -> float:
    """How like the label the most similar entry of the answer is, in standard errors."""
    wanted = np.frombuffer(label, np.uint8)
    seen = query.answers, *(way.get("answer", _NOTHING) for way in (query.received, query.sent))
    entries = np.concatenate([data[: len(data) - len(data) % len(label)] for data in seen])
    differing = np.bitwise_count(entries.reshape(-1, len(label)) ^ wanted).sum(axis=1)
    return float(
        (4 * len(label) - int(differing.min(initial=4 * len(label)))) / (2 * len(label)) ** 0.5
    )


def _standard(table: NDArray[np.floating]) -> Floats:
    centred = table - table.mean(axis=1, keepdims=True)
    return np.asarray(centred / centred.std(axis=1, keepdims=True).clip(1e-9))
