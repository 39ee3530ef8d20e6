"""The page of --review: what it shows, what it cuts, and that cells stay text in a browser."""

import csv
import html
import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from slsi import InputError, dedupe, link
from slsi.scripts.jobs.linkage import scoring
from slsi.scripts.jobs.linkage.columns import own_fields
from slsi.scripts.jobs.linkage.models import FELLEGI_SUNTER as MODEL
from slsi.scripts.jobs.linkage.outcome import Decision, Linkage, Scored
from slsi.scripts.jobs.linkage.review import write_review
from slsi.scripts.jobs.linkage.review.differences import compared
from slsi.scripts.jobs.linkage.review.histogram import histogram
from slsi.scripts.jobs.linkage.review.page import page
from slsi.scripts.jobs.linkage.review.sections import sections_of
from slsi.scripts.jobs.linkage.rows import RowFile
from slsi.scripts.scenarios.people import invent

PEOPLE = invent(120, np.random.default_rng(5))


def file_of(name, ids, /, **columns):
    return RowFile(name, ids, columns, np.arange(len(ids)))


def linkage_of(a, b, found):
    """With the threshold 0, and each row of `b` in its best pair alone."""
    found = found.best_first()
    best = found.take(np.sort(np.unique(found.b, return_index=True)[1]))

    def decide(least):
        return Decision(best.take(best.scores >= least))

    fields = {(0, 1): own_fields(b)}
    return Linkage([a, b], fields, MODEL.name, found, 0, 0.5, MODEL.margin, MODEL.value, decide)


def small():
    a = file_of("a.csv", [f"a{n}" for n in range(6)], name=["Ann", "Bo", "Cy", "Di", "Ed", "Anne"])
    b = file_of("b.csv", [f"b{n}" for n in range(5)], name=["ANN", "Bob", "Cyd", "Dee", "Flo"])
    found = [(0, 6, 80), (5, 6, 30), (1, 7, 19), (2, 8, 0), (3, 9, -1), (4, 10, -21)]
    return linkage_of(a, b, Scored.of(found))


def shown(linkage):
    return {
        section.name: [" ".join(row.id for row in block.rows) for block in section.blocks]
        for section in sections_of(linkage)
    }


def test_each_pair_and_row_is_in_its_section():
    assert shown(small()) == {
        "kept": ["a2 b2", "a1 b1"],
        "left": ["a3 b3"],
        "rivals": ["a5 b0"],
        "pairs": ["a0 b0"],
        "unmatched-0": ["a3", "a4", "a5"],
        "unmatched-1": ["b3", "b4"],
    }
    assert [block.score for block in sections_of(small())[-1].blocks] == [0.4568, 0.0256]


def test_no_bar_straddles_the_threshold():
    chart = histogram(small())
    over = [bar for bar in chart.bars if bar.left >= chart.threshold]
    assert [bar.low >= 0 for bar in chart.bars] == [bar in over for bar in chart.bars]
    assert (sum(bar.found for bar in over), sum(bar.kept for bar in over)) == (4, 3)
    assert sum(bar.found for bar in chart.bars) == 6 and dict(chart.ticks)[chart.threshold] == 0


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ("Zoë O'Neil", "ZOE O'NEIL", ("Zoë O'Neil", "ZOE O'NEIL")),
        ("Wright", "WRIGKT", ("Wrig[h]t", "WRIG[K]T")),
        ("Alfred", "Olivia", ("[Alfred]", "[Olivia]")),
        ("Ann", "", ("Ann", "")),
        ("red " + "kettle " * 7, "kettle blue", ("[red] " + "kettle " * 7, "kettle [blue]")),
    ],
)
def test_differences_are_marked(a, b, expected):
    cells = compared(a, b)
    marked = ("".join(f"[{t}]" if mark else t for t, mark in cell.runs) for cell in cells)
    assert tuple(marked) == expected
    state = "differs" if "[" in expected[0] else "" if b else "gap"
    assert cells[1].state == state


def test_a_difference_beyond_the_cut_still_marks_the_field():
    cell = compared("word " * 999 + "one", "word " * 999 + "two")[0]
    assert cell.state == "differs" and len("".join(text for text, _ in cell.runs)) == 301


def test_a_large_linkage_is_cut_and_says_so():
    rows = np.arange(100_000)
    a, b = (file_of(n, [f"{n}{row}" for row in rows], name=["x"] * len(rows)) for n in "ab")
    text = page(linkage_of(a, b, Scored(rows, rows + len(rows), rows % 100 - 40)))
    assert len(text) < 500_000
    assert "Doubtful, kept: 20,000" in text and "Shown: the 200 nearest" in text
    assert "Unmatched in B: 40,000" in text and "Shown: the first 100" in text


def test_another_partys_rows_are_only_ids():
    own = small()
    linkage = replace(own, files=[RowFile("clinic", own.files[0].ids), own.files[1]])
    text = page(linkage)
    assert "its owner holds this row" in text and "Bob" in text
    assert 'class="gap"' not in text and "unmatched-0" not in shown(linkage)
    unscored = replace(linkage, value=None)
    assert next(iter(shown(unscored))) == "rivals" and "<svg" not in page(unscored)


@pytest.mark.parametrize("options", [{}, {"model": "cosine"}, {"threshold": 0.8}])
def test_link_and_dedupe_write_a_private_page(options, clear, tmp_path):
    path, options = tmp_path / "page.html", {"id_column": "id", **options}
    link(PEOPLE[:80], PEOPLE[40:], review=path, **options)
    assert "<h1>40 pairs</h1>" in path.read_text() and "Unmatched in A: 40" in path.read_text()
    assert path.stat().st_mode & 0o077 == 0 and list(tmp_path.iterdir()) == [path]

    copies = [PEOPLE[row] | {"id": f"copy{n}"} for n, row in enumerate((3, 7, 7))]
    found = shown(dedupe(PEOPLE + copies, review=path, **options)._linkage)
    assert found["groups"] == ["7 copy1 copy2", "3 copy0"]
    assert "in 2 groups" in path.read_text() and "Unmatched: 118" in path.read_text()


def test_a_group_of_several_files_names_each_rows_file(clear, tmp_path):
    path = tmp_path / "page.html"
    found = link(PEOPLE[:80], PEOPLE[40:], PEOPLE[70:90], id_column="id", review=path)
    groups = next(own for own in sections_of(found._linkage) if own.name == "groups")
    assert [(row.file, row.id) for row in groups.blocks[0].rows] == [(n, "70") for n in range(3)]
    assert groups.total == 50 and "Unmatched in C: 0" in path.read_text()


def test_the_destination_is_checked_before_the_work(tmp_path, monkeypatch):
    monkeypatch.delattr(scoring, "throwaway_client")
    with pytest.raises(InputError, match="there is no folder"):
        dedupe(PEOPLE, id_column="id", review=tmp_path / "absent" / "page.html")


HOSTILE = [
    "<script>document.title='run'</script>",
    "<img src=x onerror=\"document.title='run'\">",
    "</td></table><!-- {{ 7 * 7 }} &amp;",
    '=1+1,"><b id=made>',
]
VISIT = """<iframe src="page.html"></iframe><pre></pre><script>
onload = async () => {
  const view = frames[0], page = view.document, texts = (q) =>
    [...page.querySelectorAll(q)].map((node) => node.textContent);
  let saved;
  view.URL.createObjectURL = (blob) => { saved = blob; return "#"; };
  view.HTMLAnchorElement.prototype.click = () => {};
  for (const key of "jsd") page.dispatchEvent(new KeyboardEvent("keydown", { key }));
  page.querySelector("#save").click();
  const seen = {
    title: page.title, cells: texts("#kept td:nth-child(3), #kept td:nth-child(2)"),
    headers: texts("#kept th"), made: texts("img, #made, main script"),
    tally: texts("#tally")[0], requests: view.performance.getEntriesByType("resource").length,
    saved: await saved.text(),
  };
  document.querySelector("pre").textContent = JSON.stringify(seen);
};
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium on PATH")
def test_in_a_browser_cells_stay_text_and_verdicts_are_saved(tmp_path):
    a = file_of(HOSTILE[0], HOSTILE, **{HOSTILE[1]: HOSTILE})
    b = file_of(HOSTILE[1], list("wxyz"), **{HOSTILE[1]: [*HOSTILE[1:], "a\u202eb\0\udc80"]})
    found = Scored.of((n, n + 4, 3 - n) for n in range(4))
    write_review(linkage_of(a, b, found), tmp_path / "page.html")
    (tmp_path / "visit.html").write_text(VISIT)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
        "--virtual-time-budget=20000",
    ] + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    places = f"--user-data-dir={tmp_path / 'browser'}", (tmp_path / "visit.html").as_uri()
    done = subprocess.run(["chromium", *flags, *places], capture_output=True, text=True, check=True)
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout, re.S)[1]))

    assert (seen["title"], seen["made"], seen["requests"]) == ("slsi review", [], 0)
    assert {*HOSTILE, r"a\u202eb\x00\udc80"} <= set(seen["cells"]) and HOSTILE[1] in seen["headers"]
    assert seen["tally"] == "2 checked: 1 wrongly kept, 0 wrongly left out"
    assert list(csv.reader(io.StringIO(seen["saved"])))[1:] == [
        ["'" + HOSTILE[3], "z", "0.5000", "yes", "same", "0", "1"],
        [HOSTILE[2], "y", "0.5432", "yes", "different", "0", "1"],
    ]
