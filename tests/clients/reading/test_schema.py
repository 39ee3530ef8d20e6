import json

import numpy as np
import pytest

from slsi.clients.reading import DataOptions, Schema, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.families import make_family

TABLE = "Name,Age,Colour,Drugs\na,10,red,x; y\nb,30,blue,x\nc,,red,\nd,20,red,y\n"


@pytest.fixture
def schema(write):
    fitted = open_data(write(TABLE), DataOptions(id_column="name")).schema
    return Schema(**json.loads(json.dumps(fitted.model_dump(mode="json"))))


def test_a_table_becomes_centred_vectors(write, schema):
    records = open_data(write(TABLE), schema=schema).load().records
    np.testing.assert_allclose(records[:, 0], np.array([-10, 10, 0, 0]) / np.std([10, 30, 20]))
    np.testing.assert_allclose(records[1, schema.positions("colour")], [0.75, -0.75])
    np.testing.assert_allclose(records[:3, 3], [1 / 3, 1 / 3, 0])
    assert schema.dim == 5 and schema.positions("Drugs") == [3, 4]
    assert "means" in schema.warning and "category names" in schema.warning


def test_a_later_file_is_matched_by_name(write, schema):
    later = write("drugs, COLOUR ,extra,age\nY;X,Red,1,10\n,green,2,NA\n", "later.csv")
    dataset = open_data(later, schema=schema, need_ids=False)
    batch = dataset.load()
    assert batch.ids == ["0", "1"]
    first = open_data(write(TABLE), schema=schema).load().records[0]
    np.testing.assert_allclose(batch.records, [first, [0, -0.25, -0.75, 0, 0]])
    assert all(word in " ".join(dataset.notes) for word in ("green", "missing", "extra"))
    with pytest.raises(InputError, match="no column 'name'"):
        open_data(later, schema=schema)


def test_a_missing_column_and_a_clashing_option_are_refused(write, schema):
    with pytest.raises(InputError, match="no column 'Colour'"):
        open_data(write("name,age,drugs\na,1,x\n"), schema=schema)
    with pytest.raises(InputError, match="--standardize was settled"):
        open_data(write(TABLE), DataOptions(standardize=False), schema=schema)
    with pytest.raises(InputError, match="uses 'Age'"):
        open_data(write(TABLE), DataOptions(exclude=("age",)), schema=schema)


def test_a_newer_or_inconsistent_schema_is_refused(schema):
    with pytest.raises(InputError, match="upgrade"):
        Schema(version=3, novelty=1)
    with pytest.raises(InputError, match="dim"):
        schema.replace(dim=4)


def test_a_matrix_remembers_its_selection_and_scales(write):
    matrix = write("1,10,7\n3,30,7\n")
    assert open_data(matrix).schema.warning is None
    schema = open_data(matrix, DataOptions(exclude=("0",), standardize=True)).schema
    for later in ("9,40,8\n", "40,8\n"):
        assert open_data(write(later), schema=schema).load().records.tolist() == [[2, 1]]
    with pytest.raises(InputError, match="4 values a row, where 2"):
        open_data(write("1,2,3,4\n"), schema=schema)


def test_transposition_is_remembered(write):
    schema = open_data(write("gene,p,q\ng,1,2\nh,3,4\n"), DataOptions(transpose=True)).schema
    batch = open_data(write("gene,r\nh,5\ng,6\n"), schema=schema).load()
    assert batch.ids == ["r"] and batch.records.tolist() == [[6, 5]]


def test_identifiers_are_not_published(write):
    rows = "".join(f"{i},person{i},{i % 3},{'ab'[i % 2]}\n" for i in range(50))
    schema = open_data(write("id,who,size,group\n" + rows)).schema
    assert [feature.name for feature in schema.features] == ["size", "group"]


def test_a_table_wanted_as_sets_is_not_centred(write):
    path = write("a,b\nx,1\ny,\nx,2\n")
    records = open_data(path, DataOptions(categories=("b",)), want="sets").load().records
    assert [record.tolist() for record in records] == [[0, 2], [1], [0, 3]]


def test_the_ids_of_queries_may_repeat_or_be_blank(write, schema):
    later = write("name,age,colour,drugs\na,1,red,x\na,2,teal,x\n,3,red,y\n")
    queries = open_data(later, schema=schema, need_ids=False)
    assert queries.load().ids == ["a", "a", "2"]
    assert queries.unseen == {"Colour": "teal"}


def test_numbers_cannot_become_categories_later(write, schema):
    with pytest.raises(InputError, match="takes 'Age' as numbers"):
        open_data(write(TABLE), DataOptions(categories=("age",)), schema=schema)


def test_a_row_that_centring_empties_is_told_so(write, schema):
    gaps = open_data(write("name,age,colour,drugs\na,NA,,\n"), schema=schema)
    with pytest.raises(InputError, match="line 2 has only gaps or the schema's means"):
        list(gaps.batches(1, make_family("simhash", dim=schema.dim).check))
