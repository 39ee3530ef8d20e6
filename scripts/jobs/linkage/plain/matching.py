"""From scored candidates to matches: one to one, or in groups."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from scipy.cluster.hierarchy import DisjointSet

from slsi.scripts.common.files import Answers

Name = TypeVar("Name", str, int)


class Pair(NamedTuple):
    a: str
    b: str
    score: float


def candidates(answers: Answers) -> list[Pair]:
    """Each (result, query, score), best first. The servers give equals in a random order."""
    found = (
        Pair(name, query, min(round(score, 4), 1.0))
        for query, names, scores in zip(
            answers.queries, answers.results, answers.scores or [], strict=True
        )
        for name, score in zip(names, scores, strict=True)
    )
    return sorted(found, key=lambda p: (-p.score, len(p.a), p.a, len(p.b), p.b))


def one_to_one(pairs: Iterable[Pair]) -> list[Pair]:
    """Best first, each pair whose two rows are still free. A threshold only cuts the list."""
    taken_a, taken_b, kept = set(), set(), []
    for pair in pairs:
        if pair.a not in taken_a and pair.b not in taken_b:
            taken_a.add(pair.a)
            taken_b.add(pair.b)
            kept.append(pair)
    return kept


def tied(kept: Iterable[Pair], pairs: Iterable[Pair]) -> int:
    """How many kept pairs had an equal rival whose other row stayed free."""
    by_a, by_b = {pair.a: pair for pair in kept}, {pair.b: pair for pair in kept}
    rivalled = set()
    for pair in pairs:
        first, second = by_a.get(pair.a), by_b.get(pair.b)
        winner = first or second
        if winner and not (first and second) and winner.score == pair.score:
            rivalled.add(winner)
    return len(rivalled)


def each_once(pairs: Iterable[Pair], ids: list[str]) -> list[Pair]:
    """Within one file: no row with itself, and the earlier row first."""
    place = {name: row for row, name in enumerate(ids)}
    once: dict[tuple[str, str], Pair] = {}
    for pair in pairs:
        a, b = sorted((pair.a, pair.b), key=place.__getitem__)
        if a != b:
            once.setdefault((a, b), Pair(a, b, pair.score))
    return list(once.values())


def groups(pairs: Iterable[tuple[Name, Name]], ids: list[Name]) -> list[list[Name]]:
    """The rows that a chain of pairs joins, in the file's order. A row alone is no group."""
    joined, members = DisjointSet(ids), dict[Name, list[Name]]()
    for a, b in pairs:
        joined.merge(a, b)
    for name in ids:
        members.setdefault(joined[name], []).append(name)
    return [group for group in members.values() if len(group) > 1]
