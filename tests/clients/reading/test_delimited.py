"""However a table was saved, it reads as the clean file does, or the message says why not."""

import gzip

import numpy as np
import pytest

from slsi.clients.reading import DataOptions, open_data
from slsi.protocol.errors import InputError

CLEAN = "id,town,income,weight\n007,Orléans,1200.5,61.5\nb,Köln,300,70\nc,Köln,45000.25,\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
IDS = DataOptions(id_column="id")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "classic mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "declared": "sep=;\n" + SEMICOLONS,
    "thousands": CLEAN.replace("45000.25", '"45,000.25"').replace("1200.5", '"$1,200.50"'),
    "thousands with points": SEMICOLONS.replace("45000", "45.000").replace("1200", "1 200"),
    "header": CLEAN.replace("id,town", " ID , Town "),
    "empty rows": "\n" + CLEAN.replace("\nb", "\n,,,\n\nb") + ",,,\n",
    "title": "Survey, second wave\nBy us,,,\n\n" + CLEAN,
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "a rule": CLEAN.replace("weight\n", "weight\n,,-,---\n"),
    "NA": CLEAN.replace("25,", "25,N/A"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_table_reads_as_the_clean_one(write, how):
    clean = open_data(write(CLEAN, "clean.csv"), IDS)
    for schema in (None, clean.schema):
        batch = open_data(write(SAVED[how]), IDS, schema=schema).load()
        assert batch.ids == ["007", "b", "c"]
        np.testing.assert_allclose(batch.records, clean.load().records)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("a,b\n", "empty"),
        ("x\n1,5\n2,25\n", "--decimal or --delimiter"),
        ("a,b\n1/2/2024,1\n3/4/2024,2\n", "line 2.*day or the month first"),
        ("a,b\n(cm),(kg)\n1,2\n3,4\n", "line 2 has '.cm.'"),
        ("a;b\n1.234;2\n5;6\n", "line 2.*1.234.*--decimal"),
        ('a,b\n"1,234",2\n5,6\n', "line 2.*1,234.*--decimal"),
        ("1.5,oops,3\n4,5,6\n7,8,9\n", "--header or --no-header"),
        ("a,b\n1,2\n3,x\n5,6\n", "line 3 has 'x' in the column 'b'"),
        ("a,b\n1,2\n3,1_0\n5,6\n", "line 3 has '1_0'"),
        ("a,b\n1,2\n\n3\n5,6\n", "line 4 has 1 cell, not 2"),
        ("a,b\n1,2\n3,4,5\n5,6\n", "line 3 has 3 cells"),
        ("a,b\n1,2\nnan,4\n", "line 3 holds NaN"),
        ("1,2\n3,inf\n", "line 2 holds an infinity"),
        ("1,2\n3,\n5,6\n", "line 2 has no value"),
        ("a,b\n1,2\na,b\n3,4\n", "line 3 repeats the header"),
        ("a,b\nx,2\nx,4\nTotal,6\n", "line 4.*totals"),
        ('a,b\n1,2\n"3,4\n5,6\n', "line 3 opens a quote"),
        ("a,b\n1,Москва\n2,Москва\n".encode("cp1251"), "line 2.*--encoding"),
        ("a,b\n1,é\n".encode() + b"2,\xe9\n", "partly UTF-8, but line 3"),
    ],
)
def test_a_problem_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        open_data(write(content)).load()


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,2\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("1,5;2\n3;4,25\n", {}, [[1.5, 2], [3, 4.25]]),
        ("1.5 2\n3   4\n", {}, [[1.5, 2], [3, 4]]),
        ("# x y\n1.5 2\n3 4\n", {}, [[1.5, 2], [3, 4]]),
        ("x\n1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        (",0,1\n0,5,6\n1,7,8\n", {}, [[5, 6], [7, 8]]),
        ("0,1,2\n.5,6,1\n7,8,1\n", {}, [[0.5, 6, 1], [7, 8, 1]]),
        ("x,y\nr1,5,6\nr2,7,8\n", {}, [[5, 6], [7, 8]]),
        ("a,b\n50%,(3)\n\u22122,1e3\n", {}, [[0.5, -3], [-2, 1000]]),
        ("a;b\n1.234;2\n", {"decimal": ","}, [[1234, 2]]),
        ("a;b\n1.234;2\n", {"decimal": "."}, [[1.234, 2]]),
        ("1,2\n3,4\n", {"header": True}, [[3, 4]]),
        ("a1,a2,b\n1,2,3\n", {"columns": ("A*",), "exclude": ("a2",)}, [[1]]),
        ("gene,p,call,q\ng1,1,A,2\ng2,3,A,4\n", {"transpose": True}, [[1, 3], [2, 4]]),
    ],
)
def test_numbers_are_used_as_they_stand(write, content, options, expected):
    assert open_data(write(content), DataOptions(**options)).load().records.tolist() == expected


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-01-15", "2023-11-02 12:00"),
        ("1/15/2024", "11/2/2023 12:00:00"),
        ("15/01/2024", "02/11/2023 12:00"),
        ("15.01.2024", "2023-11-02T14:00:00+02:00"),
        ("15 Jan 2024", "November 2 2023 12:00"),
    ],
)
def test_dates_become_the_serial_numbers_of_spreadsheets(write, dates):
    path = write("day,n\n{},1\n{},2\n".format(*dates))
    records = open_data(path, DataOptions(standardize=False)).load().records
    assert records[:, 0].tolist() == [45306, 45232.5]


@pytest.mark.parametrize(
    "content",
    [
        "p,x,s\ne,x,s\ne,b,s\np,x,y\n",
        "How do I cook rice\nWhat is this thing\nWhere do the beans go\n",
        "ham,See you\nspam,You have won a prize\nham,I am on my way\n",
    ],
)
def test_a_first_row_of_words_like_the_others_is_not_taken_for_a_header(write, content):
    with pytest.raises(InputError, match="--header or --no-header"):
        open_data(write(content))
    rows = open_data(write(content), DataOptions(header=False)).load().ids
    assert len(rows) == content.count("\n")


def test_one_repeated_id_does_not_make_the_ids_a_coordinate(write):
    rows = "".join(f"{1000 + min(row, 18)},{row},1\n" for row in range(20))
    assert open_data(write("id,x,y\n" + rows)).schema.dim == 2


def test_a_rare_comma_in_one_column_does_not_turn_the_rows_above_into_a_title(write):
    texts = ["cook rice", "soak beans", "chop, then fry", "boil eggs", "bake bread", "brew tea"]
    path = write("\n".join(["step", *texts]))
    assert open_data(path, DataOptions(text_column="step")).load().records == texts
    with pytest.raises(InputError, match="line 4 has 2 cells, not 1"):
        open_data(path).load()


def test_a_soft_hyphen_and_a_sign_in_a_code_are_western(tmp_path):
    names = ["Table\xadtop stand", "Spindle of CD±RW discs"]
    (path := tmp_path / "goods.csv").write_bytes("\n".join(["name", *names]).encode("cp1252"))
    assert open_data(path, want="fields").load().records == [[name] for name in names]
