"""Erasing the stray copies of rows in an SQLite file, by its documented format.

`secure_delete` zeroes a deleted row. But when SQLite moves rows between pages, it may leave copies
in a page's unallocated space, which it never reads. Zeros there change nothing that it sees, even
if their write is torn.
"""

import os
import struct
from collections.abc import Iterable
from pathlib import Path

_LOG_HEADER_BYTES, _FRAME_HEADER_BYTES, _FILE_HEADER_BYTES = 32, 24, 100
_TREE_HEADER_BYTES = {2: 12, 5: 12, 10: 8, 13: 8}
"""By a page's first byte. Other pages start with a page's number."""
MOST_PAGES = (2 << 24) - 1
"""The number of a later page could pass for the start of a tree's page."""


def logged_pages(log: Path, page_bytes: int) -> set[int]:
    """The numbers of the pages in a write-ahead log."""
    with log.open("rb", buffering=0) as file:
        starts = range(_LOG_HEADER_BYTES, log.stat().st_size, _FRAME_HEADER_BYTES + page_bytes)
        return {int.from_bytes(os.pread(file.fileno(), 4, start)) for start in starts}


def zero_gaps(file: int, numbers: Iterable[int], page_bytes: int) -> bool:
    """Zero the unallocated space of these pages, while no one writes. True if any held data."""
    changed = False
    for number in filter(None, numbers):
        offset = (number - 1) * page_bytes
        page, head = os.pread(file, page_bytes, offset), _FILE_HEADER_BYTES * (number == 1)
        if len(page) < page_bytes or page[head] not in _TREE_HEADER_BYTES:
            continue
        cells, end = struct.unpack_from(">HH", page, head + 3)
        start = head + _TREE_HEADER_BYTES[page[head]] + 2 * cells
        gap = page[start : end or 1 << 16]
        if gap != (zeros := bytes(len(gap))):
            os.pwrite(file, zeros, offset + start)
            changed = True
    return changed
