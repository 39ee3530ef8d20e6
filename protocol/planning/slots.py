"""What sealed tables spend, counted without running them. Tests hold the bytes to the servers'."""

from slsi.protocol.families.tables import TableFields, TablesFamily
from slsi.protocol.ot.methods import SOFTSPOKEN, Method
from slsi.protocol.planning.work import Job, Work, in_steps, take_bit, transfers
from slsi.protocol.tables.comparison import DISTANCE_BITS, SIGN, STEPS_A_REQUEST, slots_at_once
from slsi.protocol.tables.placement import is_scanned, least_tables, pass_count, slots_for
from slsi.protocol.tables.slots import CUTS, FIELD_BITS, LABEL_STEP, Layout

_CATALOGUE_BYTES = 64 << 10
_CHECKSUM_BYTES = 8


def layout_of(family: TablesFamily, id_bytes: int = LABEL_STEP) -> Layout:
    labels = -(-id_bytes // LABEL_STEP) * LABEL_STEP
    if isinstance(family, TableFields):
        return Layout(family.fields, True, labels)
    return Layout(family.bits // 32, False, labels)


def comparison(layout: Layout, slots: int, with_scores: bool, ot: Method = SOFTSPOKEN) -> Work:
    """One call of `SlotEngine.compare`, and the helper's half of its answers."""
    fields = slots * layout.fields
    if fields:
        work = transfers(fields * FIELD_BITS, 0.5, 2, ot)
        work += transfers(fields * DISTANCE_BITS, 4 * len(CUTS) / DISTANCE_BITS, 1, ot)
        work += transfers(2 * fields * len(CUTS), 2, 2, ot)
    else:
        work = transfers(slots * 32 * layout.words, 2, 2, ot)
    work += transfers(2 * (fields + slots), 2, 2, ot) + take_bit(slots, SIGN, ot)
    work += transfers(2 * slots, layout.label_bytes, 2, ot)
    work += transfers(2 * slots, 2, 2, ot) * with_scores
    return work + Work(bytes=slots * layout.answer_bytes(with_scores))


def dimensions(family: TablesFamily, records: int, tables: int | None = None) -> tuple[int, int]:
    """The tables of a file, and the slots of each. Its data may ask for more than the fewest."""
    if is_scanned(family, records):
        return 1, records
    return tables or family.table_count or least_tables(records), slots_for(records)


def job(
    family: TablesFamily,
    records: int,
    queries: int,
    with_scores: bool = False,
    ot: Method = SOFTSPOKEN,
    *,
    lookup: bool = False,
    tables: int | None = None,
) -> Job:
    """Enrolling takes no two-party work: the client sends the helper what the helper stores."""
    layout, (count, slots) = layout_of(family), dimensions(family, records, tables)
    if is_scanned(family, records):
        visited = queries * records
    else:
        visited = count * (queries if lookup else pass_count(queries, slots) * slots)
    step = slots_at_once(layout)
    query = in_steps(visited, step, lambda some: comparison(layout, some, with_scores, ot))
    requests = -(-visited // (STEPS_A_REQUEST * step))
    stored = count * slots * (layout.stored.itemsize + _CHECKSUM_BYTES)
    disk = {"index": _CATALOGUE_BYTES, "helper": stored}
    return Job(Work(), query + Work(rounds=requests, requests=requests), disk)
