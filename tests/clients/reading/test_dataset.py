import tracemalloc

import numpy as np
import pytest

from slsi.clients.reading import DataOptions, open_data
from slsi.protocol.errors import InputError, RecordError

SKIP = DataOptions(skip_bad=True)


def no_zeros(records):
    zero = np.flatnonzero(~records.any(axis=1))
    if len(zero):
        raise RecordError(int(zero[0]), "is a zero vector")


def test_skipping_keeps_row_numbers_and_counts_once(write):
    path = write("a,b,label\n1,2,p\n3\n0,0,q\n\n5,x,r\n7,8,s\n")
    dataset = open_data(path, SKIP.replace(exclude=("label",)))
    assert not dataset.skipped
    for size in (1, 2, 100):
        assert [i for batch in dataset.batches(size, no_zeros) for i in batch.ids] == ["0", "4"]
    assert len(dataset.skipped) == 3 and "line 4 is a zero vector" in str(dataset.skipped)
    assert dataset.load().ids == ["0", "2", "4"] and dataset.column("Label") == ["p", "q", "s"]


def test_a_refused_record_is_named_by_its_line(write):
    with pytest.raises(InputError, match=r"data\.csv, line 4 is a zero vector.*--skip-bad"):
        list(open_data(write("a,b\n1,2\n\n0,0\n")).batches(10, no_zeros))
    with pytest.raises(InputError, match="no usable record"):
        list(open_data(write("0,0\n"), SKIP).batches(10, no_zeros))


@pytest.mark.parametrize(("name", "message"), [("a", "duplicate id"), ("", "empty id")])
def test_ids_are_unique_across_batches(write, name, message):
    dataset = open_data(write(f"id,x\na,1\nb,2\n{name},3\n"), DataOptions(id_column="id"))
    with pytest.raises(InputError, match=f"line 4 has an? {message}"):
        list(dataset.batches(1))


def test_many_bad_rows_do_not_take_quadratic_work(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(4096)[:, None] % 2)
    sizes = []

    def check(records):
        sizes.append(len(records))
        no_zeros(records)

    dataset = open_data(tmp_path / "a.npy", SKIP)
    assert [len(batch.ids) for batch in dataset.batches(4096, check)] == [2048]
    assert sum(sizes) < 15 * 4096


def test_a_pass_holds_one_batch(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((40_000, 64)))
    tracemalloc.start()
    try:
        rows = sum(len(batch.ids) for batch in open_data(tmp_path / "a.npy").batches(500))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == 40_000 and peak < 4 << 20
