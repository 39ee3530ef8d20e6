"""Makes a stored cluster of sealed tables, from invented data, for later versions to open.

    PYTHONPATH=tests python -m support.golden_tables tests/servers/stored-tables-v1 vectors fields

It never replaces a folder. Query N is an altered copy of the record rN, and the last is a stranger.
"""

import csv
import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from support.operators import run, running

ROWS, QUERIES = 40, 6
FLAGS = "--tables", "--table-count", 8, "--allow-lookups", "--release-scores"
KEPT = "server.json", "seed-share.json", "tables.sqlite", "*.slots", "profile.json"


def vectors(rng):
    rows = rng.normal(size=(ROWS + 1, 16))
    asked = rows + 0.03 * rng.normal(size=rows.shape)
    return [f"x{n}" for n in range(16)], rows.round(3).tolist(), asked.round(3).tolist(), ()


def fields(rng):
    def word(syllables):
        return "".join(
            rng.choice([*"bdfgklmnprstvz"]) + rng.choice([*"aeiou"]) for _ in range(syllables)
        )

    rows = [
        [
            word(3),
            word(4),
            f"{word(3)} road",
            word(2),
            f"{rng.integers(1930, 2010)}-0{n % 9 + 1}-{n % 19 + 10}",
        ]
        for n in range(ROWS + 1)
    ]
    asked = [list(row) for row in rows]
    asked[1][1], asked[2][3], asked[3][0] = rows[1][1][:-1], "", rows[3][0].upper()
    return ["given", "surname", "street", "town", "born"], rows, asked, ("--fields",)


def write(file, header, rows, letter):
    with file.open("w", newline="") as out:
        named = [[f"{letter}{number}", *row] for number, row in enumerate(rows)]
        csv.writer(out, lineterminator="\n").writerows([["id", *header], *named])


def answers(home, queries):
    found = (run("query", home, queries, *flags) for flags in ((), ("--lookup",)))
    return [{key: each[key] for key in ("results", "scores")} for each in found]


def make(out, invent):
    header, rows, asked, flags = invent(np.random.default_rng(0))
    out.mkdir(parents=True)
    records, queries = out / "records.csv", out / "queries.csv"
    write(records, header, rows[:ROWS], "r")
    write(queries, header, [*asked[: QUERIES - 1], asked[ROWS]], "q")
    with TemporaryDirectory() as scratch:
        home = Path(scratch) / "cluster"
        run("cluster", "init", home, "--like", records, "--id-column", "id", *FLAGS, *flags)
        with running(home):
            run("enroll", home, records)
            (out / "answers.json").write_text(json.dumps(answers(home, queries)) + "\n")
        for file in (file for pattern in KEPT for file in home.rglob(pattern)):
            (copy := out / file.relative_to(scratch)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)


if __name__ == "__main__":
    for kind in sys.argv[2:]:
        make(Path(sys.argv[1]) / kind, {"vectors": vectors, "fields": fields}[kind])
