import pytest

from slsi.servers.operating.provision import init_cluster
from support.operators import PARAMETERS


@pytest.fixture
def home(tmp_path):
    """A new cluster's folder."""
    init_cluster(tmp_path / "cluster", PARAMETERS)
    return tmp_path / "cluster"
