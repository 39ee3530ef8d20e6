"""Which pairs, groups and rows the page shows. Each section is cut to a fixed number."""

from collections.abc import Iterator, Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.tables.slots import RowNumbers
from slsi.scripts.jobs.linkage.outcome import Linkage, Scored
from slsi.scripts.jobs.linkage.report import values_of
from slsi.scripts.jobs.linkage.review.differences import Cell, compared, unmarked

MOST_DOUBTFUL, MOST_SAMPLED, MOST_GROUPS, MOST_MEMBERS, MOST_UNMATCHED = 200, 30, 20, 12, 100
MOST_FIELDS = 24


class Row(NamedTuple):
    file: int
    id: str
    cells: dict[str, Cell]
    """By field. Another party's row has none."""


class Block(NamedTuple):
    """Rows that are read together: a pair, a group, or a row alone."""

    rows: list[Row]
    score: float | None = None
    note: str = ""

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row.cells))[:MOST_FIELDS]


class Section(NamedTuple):
    name: str
    title: str
    advice: str
    total: int
    which: str
    """Which are shown, if not all are, with a place for their number."""
    blocks: list[Block]
    kept: bool | None = None
    """For pairs, whether they are in the result."""


def letter(file: int) -> str:
    return ascii_uppercase[file : file + 1] or str(file)


def matched_rows(linkage: Linkage) -> NDArray[np.bool_]:
    matched, pairs = np.zeros(len(linkage.ids), bool), linkage.decision.pairs
    matched[pairs.a] = matched[pairs.b] = True
    if (groups := linkage.decision.groups) is not None:
        matched |= np.bincount(groups, minlength=1)[groups] > 1
    return matched


def sections_of(linkage: Linkage) -> list[Section]:
    matched = matched_rows(linkage)
    sections = list(_pair_sections(linkage, matched))
    if linkage.decision.groups is not None:
        sections.append(_largest_groups(linkage, linkage.decision.groups))
    own = [number for number, file in enumerate(linkage.files) if file.columns]
    return sections + [_unmatched(linkage, number, matched) for number in own]


def _pair_sections(linkage: Linkage, matched: NDArray[np.bool_]) -> Iterator[Section]:
    def blocks(pairs: Scored, most: int) -> list[Block]:
        shown = pairs.take(slice(most))
        values = values_of(linkage, shown.scores)
        triples = zip(shown.a.tolist(), shown.b.tolist(), values, strict=True)
        return [Block(_side_by_side(linkage, a, b), value) for a, b, value in triples]

    (pairs, groups), found, least = linkage.decision, linkage.candidates, linkage.least
    near = pairs.scores < least + linkage.margin
    if linkage.value is not None:
        kept, which = pairs.take(near).take(slice(None, None, -1)), "the {} nearest to it"
        title, advice = "Doubtful, kept", "Just over the threshold. If many are wrong, raise it."
        yield Section("kept", title, advice, kept.size, which, blocks(kept, MOST_DOUBTFUL), True)
        left = linkage.doubtful.take(linkage.doubtful.scores < least)
        title = "Doubtful, left out"
        advice = "Just under the threshold. If most are right, lower it."
        yield Section("left", title, advice, left.size, which, blocks(left, MOST_DOUBTFUL), False)

    if groups is None:
        apart = ~(matched[found.a] & matched[found.b])
        advice = "Over the threshold, but each shares a row with a rival. --many keeps them all."
    else:
        apart = groups[found.a] != groups[found.b]
        advice = "Over the threshold, but the rest of their two groups do not fit together."
    if (rivals := found.take(apart & (found.scores >= least))).size:
        shown = blocks(rivals, MOST_SAMPLED)
        yield Section("rivals", "Overruled", advice, rivals.size, "the first {}", shown, False)

    rest = pairs.take(~near)
    spread = np.linspace(0, rest.size - 1, min(rest.size, MOST_SAMPLED)).round().astype(np.intp)
    title, advice = "Other pairs", "Well over the threshold, the weakest first."
    if linkage.value is None:
        title, advice = "Pairs", "The cluster releases no scores, so none is known to be doubtful."
    shown = blocks(rest.take(spread[::-1]), MOST_SAMPLED)
    yield Section("pairs", title, advice, rest.size, "{}, evenly spread", shown, True)


def _largest_groups(linkage: Linkage, groups: RowNumbers) -> Section:
    sizes = np.bincount(groups, minlength=1)
    firsts = np.flatnonzero(sizes > 1)
    blocks = []
    for first in firsts[np.argsort(-sizes[firsts], kind="stable")[:MOST_GROUPS]].tolist():
        others = np.flatnonzero(groups == first)[1:MOST_MEMBERS].tolist()
        pairs = [_side_by_side(linkage, first, other) for other in others]
        texts = {name: cell for head, _ in pairs for name, cell in head.cells.items()}
        plain = {name: Cell([(t, False) for t, _ in cell.runs]) for name, cell in texts.items()}
        note = f"{sizes[first]:,} rows" + f", {MOST_MEMBERS} shown" * int(
            sizes[first] > MOST_MEMBERS
        )
        rows = [pairs[0][0]._replace(cells=plain), *(row for _, row in pairs)]
        blocks.append(Block(rows, note=note))
    advice = "Each row is marked where it differs from the first of its group."
    return Section("groups", "Groups", advice, len(firsts), "the {} largest", blocks)


def _unmatched(linkage: Linkage, number: int, matched: NDArray[np.bool_]) -> Section:
    file, start, found = linkage.files[number], linkage.starts[number], linkage.candidates
    alone = np.flatnonzero(~matched[start : start + len(file.ids)]) + start
    shown = alone[:MOST_UNMATCHED]
    near = found.take(np.isin(found.a, shown) | np.isin(found.b, shown))
    blocks = []
    for row in shown.tolist():
        best = near.take(np.flatnonzero((near.a == row) | (near.b == row))[:1])
        cells = {name: unmarked(text) for name, text in linkage.cells(row).items()}
        score = next(iter(values_of(linkage, best.scores)), None)
        blocks.append(Block([_row(linkage, row, cells)], score))
    title = f"Unmatched in {letter(number)}" if linkage.files[1:] else "Unmatched"
    advice = "A score is that of the row's best candidate, if it had one."
    return Section(f"unmatched-{number}", title, advice, len(alone), "the first {}", blocks)


def _side_by_side(linkage: Linkage, a: int, b: int) -> list[Row]:
    files = linkage.file_of(a), linkage.file_of(b)
    texts: Sequence[tuple[str, str, str]]
    if files in linkage.fields:
        texts = linkage.side_by_side(a, b)
    else:  # two rows of one file, in a group of several files
        theirs = linkage.cells(b)
        texts = [(name, text, theirs.get(name, "")) for name, text in linkage.cells(a).items()]
    texts = texts[:MOST_FIELDS]
    if not linkage.files[files[0]].columns:
        own = {name: unmarked(text) for name, _, text in texts}
        return [_row(linkage, a, {}), _row(linkage, b, own)]
    both = {name: compared(x, y) for name, x, y in texts}
    return [
        _row(linkage, row, {name: cells[side] for name, cells in both.items()})
        for side, row in enumerate((a, b))
    ]


def _row(linkage: Linkage, row: int, cells: dict[str, Cell]) -> Row:
    return Row(linkage.file_of(row), linkage.ids[row], cells)
