"""Kinds of input that defeat a naive linker, with the scores computed in the clear."""

from itertools import combinations

import numpy as np
import pytest

from slsi import InputError, dedupe, link
from slsi.scripts.scenarios.people import invent

pytestmark = pytest.mark.usefixtures("clear")
MODELS = ["fellegi-sunter", "cosine"]


def table(header, *lines):
    return [dict(zip(header.split("|"), line.split("|"), strict=True)) for line in lines]


def said(result, words):
    return any(words in warning for warning in result.warnings)


def matched(result):
    return sorted(pair[:2] for pair in result.pairs)


def either_way(a, b, **options):
    """The pairs, once it is known that the files' order has no say."""
    found, turned = (link(*files, id_column="id", **options) for files in ((a, b), (b, a)))
    assert matched(found) == sorted([y, x] for x, y in matched(turned))
    return found


def people(count, seed=0):
    return invent(count, np.random.default_rng(seed))


def copy(person, mark="c"):
    return person | {"id": mark + person["id"], "surname": person["surname"][:-1] + "y"}


def test_relatives_at_one_address_stay_apart():
    rows = people(120)
    first_names = list(dict.fromkeys(person["given_name"] for person in rows))
    for n, person in enumerate(rows):
        person |= {name: rows[n - n % 3][name] for name in ("surname", "address", "town")}
        person["given_name"] = first_names[n % len(first_names)]
    found = dedupe(rows + list(map(copy, rows[::6])), id_column="id")
    assert found.groups == [[str(n), f"c{n}"] for n in range(0, 120, 6)]


def test_one_who_moved_scores_more_than_twins():
    rows = table(
        "id|first|last|born|street|town",
        "1|Mirela|Ostrowan|2009-02-11|8 Fuller Mews|Tarnbeck",
        "2|Cosmin|Ostrowan|2009-02-11|8 Fuller Mews|Tarnbeck",
        "3|Edwina|Hallgrove|1958-06-27|51 Sexton Rise|Amberholt",
        "4|Edwina|Hallgrove|1958-06-27|2 Plover Quay|Dunmarsh",
    )
    found = dedupe(rows, id_column="id")
    assert found.pairs[0][:2] == ["3", "4"]
    assert found.groups == [["3", "4"]]


def test_placeholders_are_named_and_join_nobody():
    rows = [p | {"tax": str(48_210_000 + 7919 * n)} for n, p in enumerate(people(60))]
    for person in rows[::5]:
        person |= {"born": "1900-01-01", "tax": "99999999"}
    found = dedupe(rows + list(map(copy, rows[1::10])), id_column="id")
    assert found.groups == [[str(n), f"c{n}"] for n in range(1, 60, 10)]
    assert said(found, "'1900-01-01' in 'born'") and said(found, "'99999999' in 'tax'")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("value", ["NOT GIVEN", "note=not given"])
def test_a_named_placeholder_is_a_gap(model, value):
    rows = {
        "name": ["Orla Finch", "Orla Finch", "Tam Weld"],
        "note": ["not given", "", "not given"],
    }
    found = dedupe(rows, missing=[value, "withheld"], model=model)
    blank = dedupe(rows | {"note": [""] * 3}, model=model)
    assert found.pairs == blank.pairs and found.groups == [["0", "1"]]
    assert found._linkage.cells(0) == {"name": "Orla Finch", "note": ""}
    assert said(found, "'withheld' changed nothing") and not said(found, f"{value!r} changed")


def test_a_town_alone_joins_nobody_and_is_counted():
    rows = table(
        "id|first|last|born|town",
        "1|Mirela|||Tarnbeck",
        "2||||Tarnbeck",
        "3||||Tarnbeck",
        "4|Osric|||Tarnbeck",
        "5|Edwina|Hallgrove|1958-06-27|Amberholt",
    )
    found = dedupe(rows, id_column="id")
    assert found.groups == [] and said(found, "of 5 rows have too little to match on")


@pytest.mark.parametrize("model", MODELS)
def test_more_copies_than_candidates_make_one_group(model):
    rows = people(50)
    copies = [(copy(rows[0]) if n % 2 else rows[0]) | {"id": f"x{n}"} for n in range(36)]
    found = dedupe(rows + copies, id_column="id", model=model)
    assert found.groups == [["0", *(row["id"] for row in copies)]]


def test_legal_words_do_not_join_firms():
    stems = list(dict.fromkeys(person["surname"] for person in people(120)))[:90]
    tails = [
        "Freight and Haulage Group Limited",
        "Estate Partners Limited",
        "Marine Supply Limited",
    ]
    names = [f"{stem} {tails[n % 3]}" for n, stem in enumerate(stems)]
    names += [f"{stem} Ltd" for stem in stems[:15]]
    found = dedupe(names, truth=[("a", "b"), *((n, n + 90) for n in range(15))])
    assert found.model == "cosine" and found.f1 >= 0.9


def test_numbers_tell_flats_apart():
    blocks = [(p["address"].split()[1], p["town"]) for p in people(15)]
    rows = [
        {"address": f"Apartment {flat}, {30 + n} {street} Street", "town": town}
        for n, (street, town) in enumerate(blocks)
        for flat in range(1, 7)
    ]
    again = [row | {"address": row["address"].upper().replace("STREET", "ST")} for row in rows[::9]]
    found = dedupe(rows + again, truth=[("a", "b"), *((9 * n, 90 + n) for n in range(10))])
    assert found.f1 >= 0.9


def test_a_name_in_one_column_meets_two_whichever_file_is_first():
    rows = people(150)
    a = [{name: p[name] for name in ("id", "given_name", "surname", "born")} for p in rows[:80]]
    b = [
        {"id": f"b{p['id']}", "born": p["born"], "who": f"{p['surname']}, {p['given_name']}"}
        for p in rows[70:]
    ]
    found = either_way(a, b)
    assert matched(found) == [[str(n), f"b{n}"] for n in range(70, 80)]
    assert said(found, "'given_name', 'surname' in A are compared with 'who' in B")


def test_columns_of_other_names_are_paired_by_what_they_hold():
    a = [person | {"fee": str(n % 7)} for n, person in enumerate(people(60))]
    names = {"id": "id", "town": "town", "address": "x", "born": "y", "surname": "z"}
    b = [{new: p[old] for old, new in names.items()} | {"remark": "seen"} for p in a]
    found = either_way(a, b)
    for old in ("address", "born", "surname"):
        assert said(found, f"{old!r} in A is compared with {names[old]!r} in B")
    assert said(found, "only B has them: 'remark'") and said(found, "'given_name', 'fee'")
    assert matched(found) == sorted([p["id"]] * 2 for p in a)


def test_a_sign_and_a_point_count():
    a = table("id|name|lat|lon", "s|Mill Bar|-48.20001|3.09999", "n|Mill Bar|48.19999|-3.10001")
    b = table("id|name|lat|lon", "x|Mill Bar|48.20001|-3.09999")
    assert matched(either_way(a, b)) == [["n", "x"]]
    sums = table(
        "payee|sum", "Mill Bar|740.00", "Mill Bar|-740.00", "Quay Inn|3.15", "Quay Inn|315"
    )
    assert dedupe(sums).groups == []


def test_a_date_meets_a_spreadsheets_day_number():
    a = table("id|name|born", "1|Orla Finch|1979-03-21", "2|Tam Weldrake|1991-10-02")
    b = table("id|name|born", "x|Orla Finch|28935", "y|Tam Weldrake|33513")
    assert matched(either_way(a, b)) == [["1", "x"], ["2", "y"]]


@pytest.mark.parametrize("model", MODELS)
def test_another_alphabet_is_transliterated(model):
    a = table("id|name|born", "1|Anton Belov|1979-03-21", "2|Nina Gromova|1991-10-02")
    b = table("id|name|born", "x|Антон Белов|1979-03-21", "y|Нина Громова|1991-10-02")
    assert matched(either_way(a, b, model=model)) == [["1", "x"], ["2", "y"]]


@pytest.mark.parametrize("model", MODELS)
def test_rows_under_one_id_are_aliases_on_request(model):
    lines = "1|Orla Finch|1979-03-21", "2|Tam Weldrake|1991-10-02", "1|Orla Maybury|1979-03-21"
    a, b = table("id|name|born", *lines), table("id|name|born", "x|Orla Maybury|1979-03-21")
    with pytest.raises(InputError, match=r"duplicate id.*--aliases"):
        link(a, b, id_column="id", model=model)
    found = either_way(a, b, aliases=True, model=model)
    assert matched(found) == [["1", "x"]] and found.rows == [2, 1]
    assert dedupe(a + b, id_column="id", aliases=True, model=model).groups == [["1", "x"]]
    with pytest.raises(InputError, match="empty id"):
        dedupe([*a, a[0] | {"id": ""}], id_column="id", aliases=True)


def test_one_column_meets_either_of_two():
    a = table("id|name|tel", "1|Orla Finch|2025550161", "2|Tam Weldrake|3035550119")
    b = table("id|name|tel|cell", "x|O Finch|7075550888|2025550161", "y|T Weldrake|3035550119|")
    assert said(link(a, b, id_column="id"), "only B has them: 'cell' (--either")
    found = either_way(a, b, either="tel,cell")
    assert matched(found) == [["1", "x"], ["2", "y"]] and not said(found, "left out, as")
    with pytest.raises(InputError, match="no column 'fax'"):
        link(a, b, id_column="id", either="tel,fax")


@pytest.mark.parametrize("options", [*({"model": m} for m in MODELS), {"threshold": 0.5}])
def test_rows_that_must_agree_stay_apart_even_through_a_gap(options):
    lines = (
        "1|Orla Finchley|7210",
        "2|Orla Finchly|7210",
        "3|Orla Finchley|7211",
        "4|Orla Finchley|",
    )
    rows = table("id|name|visit", *lines, "5|Tam Weldrake|9004")
    found = dedupe(rows, id_column="id", must_agree="visit", **options)
    together = {pair for group in found.groups for pair in combinations(group, 2)}
    assert ("1", "2") in together and not together & {("1", "3"), ("2", "3")}
    assert matched(link(rows[:1], rows[1:3], id_column="id", must_agree="visit", **options)) == [
        ["1", "2"]
    ]
    with pytest.raises(InputError, match="--must-agree names 'vist'"):
        dedupe(rows, id_column="id", must_agree="vist", **options)


@pytest.mark.parametrize("model", MODELS)
def test_an_empty_row_stays_unmatched_with_a_note(model, tmp_path):
    rows = people(3)
    empty = [dict.fromkeys(rows[0], gap) | {"id": f"e{gap}"} for gap in ("", "N/A")]
    out = tmp_path / "out.csv"
    found = dedupe([*empty, *rows, copy(rows[2])], id_column="id", model=model, out=out)
    assert found.groups == [["2", "c2"]] and said(found, "2 of 6 rows, such as 'e', had no text")
    assert out.read_text("utf-8-sig").splitlines()[:2] == ["id,group,size,score", '"e","e",1,']
