"""Fellegi-Sunter linkage, in the clear: the servers' answers equal `search_in_clear`'s."""

import hashlib
import json
from datetime import date, timedelta

import numpy as np
import pytest

from slsi.clients.tables.fields import encode_file, encode_queries, value_numbers
from slsi.clients.tables.meetings import Arrangement, search_in_clear
from slsi.proto.limits import PLAN_BYTES
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.families.tables import TableFields
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.tables.slots import Layout, labels_of
from slsi.scripts.jobs.linkage import deciding

KEY = Key((bytes(range(32)),))
ADA = ["Adaeze", "Wrenfield", "1974-03-22", "17 Foundry Lane", "Hartmoor"]
BOB = ["Bogdan", "Ostrander", "1958-10-13", "240 Lantern Street", "Silverby"]


def parameters(fields, **options):
    return Parameters(family=TableFields(fields=fields, **options), threshold=0.5)


def encode(stored, queries=None, **options):
    own = parameters(len(stored[0]), **options)
    file = encode_file(lambda: [stored[:1], stored[1:]], own, KEY, within=queries is None)
    asked = stored if queries is None else queries
    return file, encode_queries(lambda: [asked], own, KEY, json.loads(json.dumps(file.plan)))


def search(stored, queries=None, least=0, **options):
    file, asked = encode(stored, queries, **options)
    found = search_in_clear(file, asked, Arrangement.of(file, KEY, queries is None), least)
    return found.rows, found.queries, found.scores


def scores(stored, queries=None, **options):
    a, b, found = search(stored, queries, least=-30_000, **options)
    return dict(zip(zip(a.tolist(), b.tolist(), strict=True), found.tolist(), strict=True))


def linked(stored, queries, **options):
    a, b, found = search(stored, queries, **options)
    kept = deciding.one_to_one(a, b, found)
    return set(zip(a[kept].tolist(), b[kept].tolist(), strict=True))


def grouped(rows, **options):
    labels = deciding.groups(*search(rows, least=-36, **options), len(rows), 0)
    groups = (np.flatnonzero(labels == label).tolist() for label in np.unique(labels))
    return [group for group in groups if len(group) > 1]


def word(rng, syllables):
    letters = (
        rng.choice(list(own)) for _ in range(syllables) for own in ("bdfgklmnprstvz", "aeiou")
    )
    return "".join(letters).title()


def people(count, household=1, seed=0):
    rng, rows = np.random.default_rng(seed), []
    names, towns = ([word(rng, size) for _ in range(n)] for size, n in ((3, 400), (4, 12)))
    while len(rows) < count:
        last, home = word(rng, 4), [f"{rng.integers(1, 99)} {word(rng, 3)} Road", rng.choice(towns)]
        for first in rng.choice(names, household, replace=False):
            born = date(1940, 1, 1) + timedelta(int(rng.integers(25_000)))
            rows.append([str(cell) for cell in (first, last, born, *home)])
    return rows[:count]


def slipped(row, field):
    """With a letter lost, or another last digit."""
    cell = row[field]
    cell = cell[:-1] + "12"[cell[-1] == "1"] if cell[-1].isdigit() else cell[:-3] + cell[-2:]
    return [*row[:field], cell, *row[field + 1 :]]


def retyped(rows, seed=1):
    rng, out = np.random.default_rng(seed), []
    for row, home in zip(rows, people(len(rows), seed=seed + 100), strict=True):
        row = row[:3] + home[3:] if rng.random() < 0.1 else row
        for field in np.flatnonzero(rng.random(len(row)) < 0.1):
            row = slipped(row, field)
        out.append(["" if rng.random() < 0.04 else cell for cell in row])
    return out


def f1(found, true):
    return 2 * len(found & true) / (len(found) + len(true))


@pytest.fixture(scope="module")
def town():
    """Two files that share a third of the people, and most of the households."""
    rows = people(3000, household=3)
    rows = [rows[at] for at in np.random.default_rng(2).permutation(len(rows))]
    return rows[:2000], retyped(rows[1000:]), {(1000 + row, row) for row in range(1000)}


def test_households_are_linked_at_even_odds_either_way_round(town):
    a, b, true = town
    forth, back = linked(a, b), {pair[::-1] for pair in linked(b, a)}
    assert min(f1(forth, true), f1(back, true), f1(forth, back)) > 0.97


@pytest.mark.parametrize("tables", [4, 32])
def test_the_forecast_is_near_the_truth(town, tables):
    a, b, true = town
    file, asked = encode(a, b, table_count=tables)
    found = search_in_clear(file, asked, Arrangement.of(file, KEY), -30_000)
    met = len(true & set(zip(found.rows.tolist(), found.queries.tolist(), strict=True))) / len(true)
    assert file.tables == tables
    assert file.predicted_recall == pytest.approx(met, abs=0.03 if tables == 32 else 0.08)
    assert any("--table-count" in caution for caution in file.cautions) == (tables == 4)


def test_loose_descriptions_get_a_caution_that_names_the_scan():
    rng = np.random.default_rng(0)
    rows = [[" ".join(word(rng, 3) for _ in range(n)) for n in (9, 30)] for _ in range(200)]
    file, _ = encode(rows, rows)
    assert file.predicted_recall < 0.9
    assert "--no-tables" in file.cautions[-1]


@pytest.mark.parametrize(("rows", "options"), [(2, {}), (100, {"exhaustive": True})])
def test_a_scanned_file_has_no_keys(rows, options):
    file, asked = encode(people(rows), people(3), **options)
    assert (file.keys, asked.keys, file.tables, file.predicted_recall) == (None, None, 1, 1)


def test_relatives_stay_apart_in_one_file():
    rows = people(150, household=3)
    rows += [slipped(rows[7 * n], n % 3) for n in range(20)]
    assert grouped(rows) == [[7 * n, 150 + n] for n in range(20)]


def test_a_mover_matches_and_a_twin_does_not():
    twin, moved = ["Chidi", *ADA[1:]], [*BOB[:3], "6 Cooper Close", "Ambleford"]
    assert grouped([ADA, twin, BOB, moved]) == [[2, 3]]


def test_swapped_names_are_put_back():
    names = ["Ingrid", "Oskar", "Paulo"]
    rows = [[names[n % 3], *row[1:]] for n, row in enumerate(people(150))]
    file, asked = encode(rows, [*rows[1:], [rows[0][1], rows[0][0], *rows[0][2:]]])
    assert (asked.codes[-1] & 0x7FFFFFFF == file.rows.codes[0]).all()
    assert "swapped in 1 of 150" in asked.cautions[0]


@pytest.mark.parametrize("copies", [40, 600])
def test_many_copies_of_one_row_are_one_group(copies):
    rows = people(60)
    rows += [slipped(rows[0], n % 5) if n % 3 else rows[0] for n in range(copies)]
    assert grouped(rows) == [[0, *range(60, 60 + copies)]]


@pytest.mark.parametrize(
    "fillers", [("1900-01-01", "000 000 0000"), ("1971-07-07", "020 7946 0001")]
)
def test_placeholders_are_gaps_and_are_named(fillers):
    rows = [[*row[:3], f"0161 49{n * 7919 % 10**5:05}"] for n, row in enumerate(people(60))]
    for row in rows[10:22]:
        row[2:] = fillers
    rows += [slipped(rows[n], 0) for n in range(4)]
    assert grouped(rows) == [[n, 60 + n] for n in range(4)]
    for side in encode(rows):
        assert all(repr(filler) in side.cautions[0] for filler in fillers)


def test_a_common_value_is_no_placeholder():
    rows = [[*row[:4], "Hartmoor" if n % 2 else row[4]] for n, row in enumerate(people(200))]
    assert encode(rows)[0].cautions == []


def test_a_town_alone_is_too_little_and_joins_nobody():
    town, ada, kofi = ([name, "", "", "", "Hartmoor"] for name in ("", "Adaeze", "Kwabena"))
    rows = [town, town, ada, kofi, BOB]
    assert grouped(rows) == []
    file, asked = encode(rows, rows)
    assert "of 5 rows have too little" in file.cautions[0]
    assert asked.cautions == ["2 of 5 rows have too little to match on"]


def test_an_identifier_alone_is_enough():
    stored = [["Adaeze", "Wrenfield", "a.wrenfield@example.org"], ["Bogdan", "Ostrander", ""]]
    assert scores(stored, [["", "", stored[0][2]]])[0, 0] > -36


@pytest.mark.parametrize("rows", [[["Adaeze"]], [ADA, BOB], [ADA] * 50, [[""] * 3] * 2])
@pytest.mark.parametrize("within", [False, True])
def test_a_blank_query_reaches_no_threshold(rows, within):
    file, _ = encode(rows, None if within else rows)
    blank = np.zeros_like(file.rows.codes)
    found = file.rows.scores(np.arange(len(rows)), blank)
    assert found.max() < TableFields(fields=1).least(1e-4, 1)


def test_numbers_among_words_tell_flats_apart():
    homes = [(f"{10 + n} {row[0]}", row[4]) for n, row in enumerate(people(12))]
    rows = [[f"Flat {n}, {home} Street", town] for home, town in homes for n in range(1, 7)]
    rows += [[rows[n][0].upper().replace("STREET", "ST"), rows[n][1]] for n in range(0, 72, 4)]
    assert grouped(rows) == [[4 * n, 72 + n] for n in range(18)]


def test_sign_and_point_count():
    stored = [["Tide Mill", "-33.86001", "151.20999"], ["Tide Mill", "33.85999", "-151.21001"]]
    found = scores(stored, [["Tide Mill", "33.86001", "-151.20999"]])
    assert found[1, 0] > 0 > found[0, 0]
    payments = [["Tide Mill", "80.00"], ["Tide Mill", "-80.00"], ["Oast Inn", "4.5"]]
    assert grouped([*payments, ["Oast Inn", "45"]]) == []


@pytest.mark.parametrize(
    "alike",
    [
        ["1250", "1,250.00", "$1250", 1250, 1250.0, "01250"],
        ["-12.5", "-12.50", "-12,5", "(12.50)", -12.5],
        ["", None, float("nan"), "N/A", " - "],
        ["Zoë O'Neill", "ZOE  ONEILL"],
        ["Olga Petrova", "Ольга Петрова"],
        ["KX-41 9", "kx419"],
        ["Slate 64GB", "slate 64 gb"],
        ["1974-03-22", "22/03/1974", "22nd March 1974", "19740322", "27110"],
    ],
)
def test_spellings_of_one_value(alike):
    assert len(set(value_numbers(alike).tolist())) == 1


def test_different_values_stay_different():
    cells = ["125", "12.5", "-125", "1.25", "Li Na", "Li", "张伟", "章伟", "0"]
    assert sorted(value_numbers(cells).tolist()) == list(range(1, len(cells) + 1))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (["1974-03-22", "1958-10-13"], ["27110", "21471"]),
        (["1974-03-22", "1958-10-13"], ["22/3/1974", "13/10/1958"]),
    ],
)
def test_dates_agree_however_either_side_writes_them(one, other):
    for stored, queries in ((one, other), (other, one)):
        file, asked = encode([[cell] for cell in stored], [[cell] for cell in queries])
        assert (file.rows.codes == asked.codes & 0x7FFFFFFF).all()


def test_dates_whose_order_is_open():
    file, asked = encode([["3/4/1974"]], [["1974-04-03"], ["1974-03-04"]])
    assert (asked.codes & 0x7FFFFFFF == file.rows.codes).all()
    assert "month first" in encode([["1974-04-03"]], [["3/4/1974"]])[1].cautions[0]


def test_a_caution_names_the_scripts():
    _, asked = encode([["Zhang Wei", "1974-03-22"]], [["张伟", "1974-03-22"]])
    assert "field 1 is in Han script here and in Latin" in asked.cautions[0]


def test_cells_that_must_agree():
    queries = [[event, *ADA] for event in ("70315", "70316", "")]
    free, ruled = (scores([queries[0]], queries, must_agree=own) for own in ((), (0,)))
    assert min(free[0, 1], ruled[0, 0], ruled[0, 2]) > 0
    assert ruled[0, 1] < TableFields(fields=1).least(0, 1)
    with pytest.raises(InputError, match="0 to 5"):
        TableFields(fields=6, must_agree=(6,))


def test_the_widest_file_fits_its_slots_and_its_plan_holds_no_value():
    rng = np.random.default_rng(0)
    rows = [[word(rng, 1 + field % 9) for field in range(64)] for _ in range(20)]
    file, asked = encode(rows, rows, table_count=256, must_agree=(0, 1, 2))
    Layout(64, True, 8).store(file.rows, labels_of(list(map(str, range(20)))))
    assert (file.rows.scores(np.arange(20), asked.codes) > 0).all()
    plan = json.dumps(file.plan)
    assert len(plan) <= PLAN_BYTES
    assert not [cell for row in rows for cell in row if len(cell) > 6 and cell.lower() in plan]


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"kinds": ["text"]},
        {"kinds": None},
        {"scripts": ["\x1b[2J"] * 5},
        {"tables": ["050"]},
        {"tables": ["zz"]},
        {"tables": ["000"] * 257},
        {"more": 1},
    ],
)
def test_a_malformed_plan_is_refused(change):
    plan = {"version": 1, "kinds": ["text"] * 5, "scripts": [""] * 5, "tables": ["040"]}
    assert encode_queries(lambda: [], parameters(5), KEY, plan).codes.shape == (0, 5)
    with pytest.raises(ProtocolError, match="plan"):
        encode_queries(lambda: [[ADA]], parameters(5), KEY, plan | change)


def test_a_row_of_another_width_is_refused():
    with pytest.raises(InputError, match="record 2 is not a row of 5 fields"):
        encode([ADA, BOB, ADA[:4]])


def test_golden_codes_keys_and_slots():
    """Queries made later must meet a stored file. Only the owner's weights and plan may change."""
    rows = [
        ["Zoë O'Neill", "22 March 1974", "Flat 2b, 17 Foundry Lane", "-33.86", "F"],
        ["Ольга Петрова", "21471", "KX4 9TT", "1,250.00", ""],
        ["张伟", "", "Mühlweg 8", "0161 496 0321", "m"],
    ]
    kinds = ["text", "dates", "text", "text", "text"]
    plan = {"version": 1, "kinds": kinds, "scripts": [""] * 5, "tables": ["000010", "00302f031040"]}
    asked = encode_queries(lambda: [rows], parameters(5), KEY, plan)
    keys = b"".join(part.astype("<u8").tobytes() for table in (0, 1) for part in asked.keys(table))
    slots = [table.tolist() for table in Arrangement(KEY, 2, 8).stored(asked.keys)]
    assert asked.codes.tolist() == [
        [0x86801507, 0xA183C204, 0xA7423E65, 0x86C03296, 0xAEC25DB9],
        [0x9D183403, 0x90C10448, 0x88801360, 0xC0094400, 0x00000000],
        [0xF5963651, 0x00000000, 0x93A2DAE6, 0x91874486, 0x8243427B],
    ]
    assert hashlib.sha256(keys).hexdigest()[:32] == "007221d88daf2c04746369087ee57d88"
    assert slots == [[-1, -1, 0, -1, -1, -1, 1, 2], [-1, -1, -1, 0, 2, 1, -1, -1]]
