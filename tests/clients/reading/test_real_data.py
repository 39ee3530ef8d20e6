"""Public data sets, if they lie beside the repository."""

from pathlib import Path

import pytest

from slsi.clients.reading import DataOptions, open_data

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


@pytest.mark.parametrize(
    ("name", "options", "kind", "rows", "columns"),
    [
        ("warfarin/warfarin.csv", {}, "vectors", 5700, 63),
        ("speed_dating/speed-dating-experiment.zip", {}, "vectors", 8378, 195),
        ("quora/quora-dev.csv", {}, "text", 20214, 5),
        ("leukemia/data_set_ALL_AML_train.csv", {"transpose": True}, "vectors", 38, 7130),
        ("sparse/w8a", {}, "sets", 49749, 2),
        ("vecs/siftsmall_query.fvecs", {}, "vectors", 100, 128),
    ],
)
def test_it_loads_whole(name, options, kind, rows, columns):
    dataset = open_data(DATA / name, DataOptions(**options))
    assert (dataset.kind, len(dataset.load().ids), len(dataset.columns)) == (kind, rows, columns)
