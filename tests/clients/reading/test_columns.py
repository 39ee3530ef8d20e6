"""What columns become: printed vectors, text, categories, long vectors, and what is left out."""

import hashlib
import json
import unicodedata

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from slsi.clients.reading import DataOptions, Schema, open_data
from slsi.clients.reading.fitting.reducing import projection
from slsi.clients.reading.fitting.texts import embedder
from slsi.protocol.errors import InputError

BY_ID = DataOptions(id_column="id")
VECTORS = np.random.default_rng(1).normal(size=(4, 24)).round(4)


def column(cells, name="embedding"):
    return f"id,{name}\n" + "".join(f'r{row},"{cell}"\n' for row, cell in enumerate(cells))


def stored(schema):
    return Schema(**json.loads(json.dumps(schema.model_dump(mode="json"))))


def listed(vector, mark=", "):
    return mark.join(map(str, vector.tolist()))


@pytest.mark.parametrize(
    "spell",
    [
        str,
        repr,
        lambda v: repr(v.astype(np.float32)),
        lambda v: str(v[None]),
        lambda v: f"[[{listed(v)}]]",
        lambda v: "[" + ", ".join(f"np.float32({x})" for x in v) + "]",
        lambda v: "{" + listed(v, ",") + "}",
        lambda v: f"({listed(v)})",
        lambda v: f"tensor([{listed(v)}], device='cuda:0', grad_fn=<MeanBackward1>)",
    ],
)
def test_printed_vectors_are_vectors(write, spell):
    path = write(column(map(spell, VECTORS)))
    dataset = open_data(path, BY_ID, want="vectors")
    np.testing.assert_allclose(dataset.load().records, VECTORS, atol=1e-6)
    later = open_data(path, schema=stored(dataset.schema), want="vectors")
    np.testing.assert_allclose(later.load().records, VECTORS, atol=1e-6)


def test_accountants_negatives_are_no_vectors(write):
    path = write(column(["(1,234.5)", "(3)", "(2,000.25)"], "loss"))
    assert open_data(path, BY_ID).load().records.tolist() == [[-1234.5], [-3], [-2000.25]]


def test_vectors_that_were_cut_short_are_refused(write):
    long = str(np.arange(2000) / 7)
    for cut in (long, "[0.25, 0.5, 0.7..."):
        with pytest.raises(InputError, match="cut short"):
            open_data(write(column([cut] * 3)), BY_ID)
    with pytest.raises(InputError, match="cut short"):
        open_data(write(column([*map(str, VECTORS), long])), BY_ID).load()


def test_raw_bytes_are_refused_as_records_and_left_out_of_a_table(tmp_path):
    path, raw = tmp_path / "raw.parquet", [v.astype("f4").tobytes() for v in VECTORS]
    parquet.write_table(pa.table({"id": list("abcd"), "embedding": raw}), path)
    with pytest.raises(InputError, match="raw bytes of an unknown type"):
        open_data(path, BY_ID, want="vectors")
    parquet.write_table(pa.table({"digest": raw, "embedding": VECTORS.tolist()}), path)
    dataset = open_data(path)
    assert dataset.schema.dim == 24 and "'digest'" in dataset.warnings[0]


def test_text_that_is_mostly_numbers_is_embedded_only_if_asked(write):
    path = write(column(listed(v, " ") for v in VECTORS))
    with pytest.raises(InputError, match="mostly numbers"):
        open_data(path, BY_ID, want="vectors")
    vectors = open_data(path, BY_ID.replace(read_as="vectors")).load().records
    np.testing.assert_array_equal(vectors, VECTORS)
    asked = open_data(path, BY_ID.replace(read_as="text"), want="vectors")
    assert asked.kind == "text" and "mostly numbers" in asked.warnings[0]


def test_several_text_columns_are_joined_and_remembered(write):
    path = write('given,"family, legal",town\nAnn,Reed,Ayr\nBo,,Ely\n')
    dataset = open_data(path, DataOptions(text_column=["given", "family, legal"]))
    assert dataset.load().records == ["Ann Reed", "Bo"] and not dataset.warnings
    later = open_data(path, schema=stored(dataset.schema))
    assert later.load().records == ["Ann Reed", "Bo"] and "'town'" in later.warnings[0]
    assert open_data(path, DataOptions(text_column="family, legal")).load().records[0] == "Reed"
    assert open_data(path, DataOptions(text_column="town,given")).load().records[0] == "Ayr Ann"


def test_prose_without_spaces_is_text(write):
    texts = [
        "我昨天在公园里看见了三只小猫",
        "这本书的最后一章写得非常精彩",
        "请把窗户关上因为外面下雨了",
    ]
    path = write("text,stars\n" + "".join(f"{t},{n}\n" for n, t in enumerate(texts)))
    dataset = open_data(path)
    assert dataset.load().records == texts and "'stars'" in dataset.warnings[0]


def test_embedded_text_is_blind_to_case_and_composition():
    line = "Un café très serré à Besançon"
    texts = [line, unicodedata.normalize("NFD", line), line.upper()]
    dataset = open_data(texts, want="vectors")
    records = dataset.load().records
    np.testing.assert_allclose(records, records[[0, 0, 0]], atol=1e-6)
    assert not dataset.warnings


@pytest.mark.parametrize(
    ("line", "script"),
    [
        ("الطقس جميل في الربيع", "Arabic"),
        ("поезд опять опоздал", "Cyrillic"),
        ("天气很好", "Chinese"),
    ],
)
def test_the_embedding_warns_of_scripts_that_it_does_not_serve(line, script):
    texts = ["the train was late again", line]
    (warning,) = open_data(texts, want="vectors").warnings
    assert script in warning and "--family minhash" in warning
    assert not open_data(texts, want="sets").warnings


def test_categories_that_are_nearly_alike_are_one_or_warned_of(write):
    rows = ["Turin.,A+", "Turin,A-", "Malmö,A+", "Malmo,A-"] * 2
    dataset = open_data(write("town,blood\n" + "\n".join(rows)))
    town, blood = dataset.schema.features
    assert town.categories == ("malmo", "malmö", "turin") and blood.categories == ("a+", "a-")
    (warning,) = dataset.warnings
    assert "'malmo', 'malmö'" in warning


def test_a_public_schema_names_no_rare_value_unasked(write):
    rows = [
        f"name{i // 2},19{10 + i}-01-02,user{i % 4}@example.org,{'ayr' if i else 'ely'},{i}"
        for i in range(40)
    ]
    path = write("name,born,mail,town,age\n" + "\n".join(rows))
    options = DataOptions(categories=("name", "born"))
    dataset = open_data(path, options, public=True)
    assert [feature.categories for feature in dataset.schema.features] == [("ayr",), ()]
    said = " ".join(dataset.warnings)
    assert all(f"'{name}'" in said for name in ("name", "born", "mail", "town"))
    assert "--categories" not in said + " ".join(open_data(path).warnings)
    asked = open_data(path, options.replace(publish_rare=True), public=True)
    assert "name7" in asked.schema.features[0].categories


def test_long_vectors_are_projected_within_the_stated_error():
    rows = np.random.default_rng(2).normal(size=(40, 3000))
    dataset = open_data(rows, want="vectors", most_dim=1024)
    assert (dataset.schema.dim, dataset.schema.projected_from) == (1024, 3000)
    assert "0.031" in dataset.warnings[0]
    records = dataset.load().records
    errors = (np.corrcoef(records) - np.corrcoef(rows))[np.triu_indices(40, 1)]
    # The root mean square of 780 errors is within 2.5% of their deviation, two times in three.
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1 / 32, rel=0.12)
    later = open_data(rows[:2], schema=stored(dataset.schema), want="vectors")
    np.testing.assert_array_equal(later.load().records, records[:2])
    assert later.schema == dataset.schema


def test_the_projection_is_the_documented_one():
    stream = hashlib.shake_256(b"slsi/v2/projection/20/16").digest(4 * 8 * 20)
    expected = np.zeros((20, 16))
    for i in range(20):
        for j in range(8):
            word = int.from_bytes(stream[4 * (8 * i + j) :][:4], "little")
            expected[i, 2 * j + word // 2 % 2] = (-1) ** word / 8**0.5
    np.testing.assert_allclose(projection(20, 16).toarray(), expected)


def test_a_schema_of_version_1_keeps_its_rules(write):
    texts = ["THE Parcel Was Late", "[0.5 1.5 2.5]"]
    schema = Schema(version=1, kind="text", dim=256, text_column="text", named=True, width=2)
    records = open_data(write(column(texts, "text")), schema=schema, want="vectors").load().records
    np.testing.assert_allclose(records, embedder().embed(texts, norm=True), atol=1e-6)

    town = {"name": "town", "kind": "category", "categories": ["ayr", "ayr."], "means": [0.5, 0.5]}
    schema = Schema(version=1, dim=2, features=[town], named=True, width=2)
    records = open_data(write(column(["Ayr.", "Ayr"], "town")), schema=schema).load().records
    assert records.tolist() == [[0, 1], [1, 0]]

    schema = Schema(version=1, kind="sets", list_column="items", phrases=True, named=True, width=2)
    records = open_data(write(column(["{1,2,3}"], "items")), schema=schema).load().records
    assert records == [["2", "3}", "{1"]]
