import pytest

from support.sealed_servers import DIM, live, make


@pytest.fixture(scope="module")
def _shared(tmp_path_factory):
    path = tmp_path_factory.mktemp("sealed") / "cluster"
    with live(make(path, dim=DIM, threshold=0.5, release_scores=True)) as cluster:
        yield cluster


@pytest.fixture
def cluster(_shared):
    """A running cluster with no records and no blocks, which releases scores."""
    _shared.clear()
    return _shared
