"""The work of sealed search, step by step as `protocol/sealed` takes them."""

from functools import partial

from slsi.protocol.errors import InputError
from slsi.protocol.families.sealed import SCORE_BITS, SealedFamily
from slsi.protocol.ot.methods import SOFTSPOKEN, Method
from slsi.protocol.planning.work import (
    CONNECTIONS,
    Job,
    Work,
    and_each,
    in_steps,
    take_bit,
    total,
    transfers,
)
from slsi.protocol.primitives.arrays import byte_length
from slsi.protocol.sealed.answers import _BITS_AT_ONCE
from slsi.protocol.sealed.bracket import MOST_TOP, Bracket, bracket
from slsi.protocol.sealed.gates import AT_ONCE, SQUARE_BITS
from slsi.protocol.sealed.labels import BLOCK
from slsi.protocol.sealed.products import SLOTS
from slsi.protocol.sealed.ranking import _spare_bits
from slsi.protocol.sealed.ring import DEGREE
from slsi.protocol.sealed.search import queries_at_once

LABEL_BYTES = 2 * BLOCK
"""For ids of up to 14 bytes."""
_WORD = 8
_LEDGER_ROW_BYTES = {"index": 115, "helper": 85}
"""A record's label, slot and checksum in SQLite, and at the index server its id and owner."""
_EMPTY_LEDGER_BYTES = 5 * 4096


def job(family: SealedFamily, records: int, queries: int, top: int, ot: Method = SOFTSPOKEN) -> Job:
    if min(top, records) > MOST_TOP:
        raise InputError(f"sealed search gives up to {MOST_TOP:,} results; lower --top")

    def enrolment(rows: int) -> Work:
        orders = Work(bytes=rows * LABEL_BYTES, rounds=1, requests=1)
        return orders + admit(family, rows, ot) + fill(family, rows)

    def question(rows: int) -> Work:
        orders = Work(bytes=2 * blocks * (_WORD + SLOTS // 8), rounds=2, requests=1)
        return orders + admit(family, rows, ot) + scan(family, records, rows, top, ot)

    blocks, step = -(-records // SLOTS), min(family.batch_size, queries_at_once(records, top))
    opened = -(-records // (SLOTS - SLOTS % family.batch_size))  # a request goes into one block
    opened = max(opened, min(CONNECTIONS, -(-records // family.batch_size)))  # each has its own
    stored = (
        _EMPTY_LEDGER_BYTES + opened * (1 + _WORD) * DEGREE + records * _WORD * (family.columns + 1)
    )
    return Job(
        in_steps(records, family.batch_size, enrolment) + open_block(family) * opened,
        in_steps(queries, step, question),
        {server: stored + records * row for server, row in _LEDGER_ROW_BYTES.items()},
    )


def admit(family: SealedFamily, rows: int, ot: Method = SOFTSPOKEN) -> Work:
    numbers = rows * family.coordinates
    if family.lengths is None:
        return _bit_products(numbers, ot)
    size = 2 * byte_length(SQUARE_BITS)
    squares = in_steps(
        numbers, AT_ONCE // 4, lambda some: transfers(some * family.width, size, 1, ot)
    )
    return squares + take_bit(2 * rows, SQUARE_BITS - 1, ot) + Work(2 * byte_length(rows), rounds=1)


def open_block(family: SealedFamily) -> Work:
    return Work(bytes=2 * _WORD * DEGREE, rounds=1, transforms=2 * 4 * (family.columns + 1))


def fill(family: SealedFamily, rows: int) -> Work:
    return Work(bytes=2 * _WORD * rows * family.columns, rounds=1)


def scan(family: SealedFamily, slots: int, queries: int, top: int, ot: Method = SOFTSPOKEN) -> Work:
    """One batch of queries, from their shares to the padded answer."""
    blocks = -(-slots // SLOTS)
    products = Work(
        bytes=2 * _WORD * DEGREE * queries,
        rounds=1,
        # Reading a block and checking it is about the work of one more query.
        products=2 * family.columns * ((slots + DEGREE) * queries + slots),
        transforms=2 * (5 * queries + blocks * (2 * queries + 3)),
    )
    if not slots:
        return products
    plan = bracket(slots, top)
    rounding = in_steps(slots * queries, 4 * AT_ONCE, partial(_bit_products, ot=ot))
    ranking = _ranking(family, plan, queries, ot)
    return products + rounding + ranking + _look_up(family, slots, plan.top * queries, ot)


def _bit_products(count: int, ot: Method) -> Work:
    return transfers(count, byte_length(SCORE_BITS), 2, ot)


def _select(count: int, place_bits: int, ot: Method) -> Work:
    return transfers(2 * count, byte_length(SCORE_BITS + place_bits), 2, ot)


def _ranking(family: SealedFamily, plan: Bracket, queries: int, ot: Method) -> Work:
    def compare(each: int, position: int, place_bits: int, lists: int) -> Work:
        return take_bit(lists * each, position, ot) + _select(lists * each, place_bits, ot)

    work = Work(bytes=2 * BLOCK, rounds=1) if plan.loss else Work()
    for number, level in enumerate(plan.levels):
        position = family.score_bits - 1 - _spare_bits(family) * level.coarse
        for layer in level.layers:
            each = len(layer) * queries
            some = partial(compare, each, position, number + 1)
            work += in_steps(level.lists, max(1, AT_ONCE // each), some)
    return work


def _look_up(family: SealedFamily, slots: int, entries: int, ot: Method) -> Work:
    """With the scores, which cost next to nothing if a cluster releases them."""
    place_bits = (slots - 1).bit_length()
    column_bits = max(0, place_bits - LABEL_BYTES.bit_length() - 2) // 2
    widths = [1 << bit for bit in range(place_bits - column_bits)]
    widths += [8 * LABEL_BYTES << bit for bit in range(column_bits)]
    step = max(1, _BITS_AT_ONCE // ((slots >> column_bits) + (8 * LABEL_BYTES << column_bits)))
    picks = in_steps(entries, step, lambda some: total(and_each(some, n, ot) for n in widths))
    rows = Work(entries * (LABEL_BYTES + 4), products=2 * entries * slots * LABEL_BYTES / _WORD)
    return take_bit(entries, family.score_bits - 1, ot) + _select(entries, 0, ot) + picks + rows
