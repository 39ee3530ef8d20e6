import numpy as np
import pytest
from scipy import sparse

from slsi.clients import Client
from slsi.protocol.errors import InputError
from slsi.servers import LocalCluster


def test_records_may_be_a_sparse_matrix_but_not_a_single_set():
    matrix = sparse.csr_array(np.array([[0, 1, 1, 0], [1, 0, 0, 1]]))
    with LocalCluster(family="bbit-minhash") as cluster, Client(cluster.profile) as client:
        client.enroll(matrix)
        assert client.query([{0, 3}]) == client.query(matrix[1:]) == [["1"]]
        with pytest.raises(InputError, match="list of records"):
            client.query({0, 3})
        with pytest.raises(InputError, match=r"such as \[1\]"):
            client.delete(1)
