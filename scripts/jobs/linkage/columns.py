"""Which columns of one file are compared with which of another."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from anyascii import anyascii
from scipy.optimize import linear_sum_assignment

from slsi.clients.reading.fitting.fields import joined
from slsi.clients.reading.fitting.grams import pieces
from slsi.clients.reading.names import key, listing
from slsi.protocol.errors import InputError
from slsi.scripts.common.watching import remark, warn
from slsi.scripts.jobs.linkage.rows import RowFile

_SAMPLE = 2000
_ORDER_BONUS = 0.05
_UNRELATED, _TELLING_ROWS = 0.1, 50
"""Columns whose q-grams are less alike than this hold different things, if they have the rows."""


class Field(NamedTuple):
    """What is compared: in each of two files, a column or several that are joined."""

    a: tuple[str, ...]
    b: tuple[str, ...]

    @property
    def name(self) -> str:
        return " + ".join(self.a)

    def is_called(self, name: str) -> bool:
        return key(name) in map(key, self.a + self.b)


def cells_of(file: RowFile, names: Sequence[str]) -> Sequence[str]:
    return joined([file.columns[name] for name in names], len(file.rows))


def own_fields(file: RowFile) -> list[Field]:
    return [Field((name,), (name,)) for name in file.columns]


def pair_columns(a: RowFile, b: RowFile, in_order: bool, labels: tuple[str, str]) -> list[Field]:
    """By name; the rest `in_order` if the user listed as many on each side, or else by content."""
    theirs = {key(name): name for name in b.columns} if a.named or b.named else {}
    fields = [Field((name,), (theirs[key(name)],)) for name in a.columns if key(name) in theirs]
    only_a = [name for name in a.columns if all((name,) != field.a for field in fields)]
    only_b = [name for name in b.columns if all((name,) != field.b for field in fields)]
    if len(only_a) == len(only_b) and (in_order or not (a.named or b.named)):
        found = [Field((x,), (y,)) for x, y in zip(only_a, only_b, strict=True)]
    else:
        found = _by_content(a, only_a, b, only_b, may_drop=bool(fields) and not in_order)
    for field in (field for field in found if field.a != field.b):
        (remark if in_order else warn)(
            f"{listing(field.a, 64)} in {labels[0]} {'is' if len(field.a) == 1 else 'are'} "
            f"compared with {listing(field.b, 64)} in {labels[1]}"
            + "; --columns and --columns-b choose otherwise"
            * (not in_order)
        )
    for side, names in enumerate((only_a, only_b)):
        if left := [name for name in names if all(name not in field[side] for field in found)]:
            warn(
                f"left out, as only {labels[side]} has them: {listing(left, 64)} (--either "
                "compares one column with either of two)"
            )
    order = list(a.columns)
    return sorted(fields + found, key=lambda field: order.index(field.a[0]))


def numbers_of(names: Sequence[str], fields: Sequence[Field], option: str) -> list[int]:
    """The fields that an option names."""
    for name in names:
        if not any(field.is_called(name) for field in fields):
            raise InputError(
                f"{option} names {name!r}, which is not among the columns compared "
                f"({listing([field.name for field in fields], 16)}); --columns chooses those"
            )
    return [n for n, field in enumerate(fields) if any(map(field.is_called, names))]


def _by_content(
    a: RowFile, only_a: list[str], b: RowFile, only_b: list[str], may_drop: bool
) -> list[Field]:
    """Pairs the columns whose q-grams are most alike. A spare one joins a pair that it improves."""
    if len(only_a) < len(only_b):
        return [Field(f.b, f.a) for f in _by_content(b, only_b, a, only_a, may_drop)]
    if not only_b:
        return []
    ours, theirs = [_q_grams(a, name) for name in only_a], [_q_grams(b, name) for name in only_b]
    alike = np.array([[_likeness(x, y) for y in theirs] for x in ours])
    mine, others = linear_sum_assignment(alike + _ORDER_BONUS * np.eye(*alike.shape), maximize=True)
    parts = {int(other): [int(own)] for own, other in zip(mine, others, strict=True)}
    telling = min(len(a.rows), len(b.rows)) >= _TELLING_ROWS

    def likeness(other: int, *more: int) -> float:
        return _likeness(sum((ours[n] for n in (*parts[other], *more)), Counter()), theirs[other])

    for spare in sorted(set(range(len(ours))) - set(mine)):
        gain, other = max((likeness(n, spare) - likeness(n), n) for n in parts)
        if gain > 0 or not may_drop:
            parts[other].append(spare)
    return [
        Field(tuple(only_a[n] for n in sorted(own)), (only_b[other],))
        for other, own in parts.items()
        if not (may_drop and telling) or likeness(other) >= _UNRELATED
    ]


def _q_grams(file: RowFile, name: str) -> Counter[str]:
    cells = file.columns[name]
    sample = cells[:: len(cells) // _SAMPLE + 1]
    return Counter(gram for cell in sample for gram in pieces(anyascii(cell[:200]), None))


def _likeness(a: Counter[str], b: Counter[str]) -> float:
    """The Bhattacharyya coefficient."""
    shared = sum((count * b[gram]) ** 0.5 for gram, count in a.items())
    return float(shared / max(1, a.total() * b.total()) ** 0.5)
