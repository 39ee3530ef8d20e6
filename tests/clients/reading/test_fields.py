"""The encoding of whole rows. Stored records depend on it."""

import hashlib

import numpy as np
import pytest

from slsi import InputError
from slsi.clients.reading import DataOptions, open_data
from slsi.clients.reading.fitting.grams import pieces


def records(table, want="vectors", **options):
    return open_data(table, DataOptions(fields=True, **options), want=want).load().records


def test_a_vector_is_as_the_manual_says():
    expected = np.zeros(1024)
    for piece in (" a", "al", "l ", " al", "al "):
        digest = hashlib.blake2b(piece.encode(), digest_size=4, person=b"slsi/v1/fields").digest()
        number = int.from_bytes(digest, "little") % 2048
        expected[number // 2] += (-1) ** number * (3 / 5**0.5) ** 0.5
    np.testing.assert_allclose(records({"name": ["Al"]}, weights=("name=3",))[0], expected)


def test_golden_vectors():
    table = {
        "name": ["Zoë O'Neil & Sons", "王小明", "Пётр", "अनिल"],
        "born": ["4th March 1971", "03/04/88", "", "1950-07-19 08:30"],
        "zip": ["0870", "4102.0", "N/A", "SW1A 1AA"],
    }
    vectors = np.rint(1000 * records(table, weights=("name=2",))).astype("<i4")
    digests = [hashlib.sha256(row.tobytes()).hexdigest()[:16] for row in vectors]
    assert digests == [
        "54b5a880d9458f0a",
        "f61caf7d3a58b7dd",
        "81143442c62ef3f0",
        "1c02fb2afb39c289",
    ]


@pytest.mark.parametrize(
    "spellings",
    [
        ("José Núñez", "JOSE  NUNEZ", "Jose\u0301 Nun\u0303ez", "\uff2aose\xa0Nu\u200bnez"),
        ("O'Brien", "O\u2019Brien", "O\xb4Brien", "obrien"),
        ("Straße", "STRASSE"),
        ("Łódź", "lodz"),
        ("Smith-Jones, J.R.", "smith jones jr"),
        ("A&B", "a and b"),
        ("0870", "870", "870.0", "870.00", "\u0668\u0667\u0660"),
        ("4100", "4100.0"),
        ("12.50", "12.5"),
        ("0", "0.0", "000"),
        ("(02) 9876-5432", "298765432"),
        ("", "N/A", "null", "NaN", "--", "?"),
        ("19710304", "1971-03-04", "1971/3/4", "1971.03.04", "4.3.1971", "4. 3. 1971", "04.03.71"),
        ("19710304", "4 March 1971", "4th of March, 1971", "04MAR1971", "4-Mar-71", "4/Mar/1971"),
        ("19710304", "Mar. 4, 1971", "Thursday, March 4th, 1971", "1971-Mar-04", "1971年3月4日"),
        ("19710314", "1971-03-14T23:00:00-05:00", "3/14/1971 12:00:00 AM", "14/3/1971"),
    ],
)
def test_spellings_that_are_the_same(spellings):
    assert len({pieces(cell, None) for cell in spellings}) == 1


@pytest.mark.parametrize(("a", "b"), [("4100", "41"), ("1.000", "1"), ("कमल", "कमाल"), ("0", "")])
def test_spellings_that_differ(a, b):
    assert pieces(a, None) != pieces(b, None)


@pytest.mark.parametrize(
    ("other", "meant"),
    [
        ("12/25/1980 12:00:00 AM", ["19710304"]),
        ("25/12/80", ["19710403"]),
        ("01/02/1980", ["19710304", "19710403"]),
    ],
)
def test_a_column_tells_the_order_of_day_and_month(other, meant):
    found = records({"born": ["03/04/1971", other]}, "sets")[0]
    assert set(found) == {piece for day in meant for piece in pieces(day, None)}


def test_swapped_fields_and_gaps_cost_nothing_more():
    rows = records({"first": ["Ann", "Lee", "Ann", None], "last": ["Lee", "Ann", "n/a", "Lee"]})
    np.testing.assert_allclose(rows[0], rows[1])
    np.testing.assert_allclose(rows[0], rows[2] + rows[3])


def test_a_piece_of_two_fields_has_the_greater_weight():
    (bag,) = records({"a": ["x"], "b": ["x"]}, "weighted sets", weights=("a=3",))
    assert set(bag.values()) == {3}


def test_a_running_number_in_front_is_no_field_and_a_later_identifier_is():
    table = {"patient": [f"p{n}" for n in range(8, 14)], "name": list("abcdef")}
    dataset = open_data(table | {"tax_id": list("927461")}, DataOptions(fields=True))
    assert [field.name for field in dataset.schema.fields] == ["name", "tax_id"]
    assert "'patient'" in dataset.warnings[0]


def test_fields_are_texts_in_the_order_of_the_schema():
    ours = open_data({"name": [" Ann Lee ", None], "zip": [4102.0, None]}, want="fields")
    assert ours.load().records == [["Ann Lee", "4102"], ["", ""]]

    def theirs(table):
        options = DataOptions(columns=tuple(table))
        return open_data(table, options, schema=ours.schema, want="fields").load().records

    assert theirs({"ZIP": ["1"], "who": ["Bo"]}) == [["Bo", "1"]]
    assert theirs({"a": ["Bo"], "zip": ["1"], "b": ["N/A"], "c": ["Kim"]}) == [["Bo Kim", "1"]]
    assert theirs({"zip": ["x1"]}) == [["", "x1"]]
    with pytest.raises(InputError, match="cannot be paired"):
        theirs({"a": ["x"], "b": ["y"], "c": ["z"]})
