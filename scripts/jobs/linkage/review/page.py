"""Fills in the page. Only its own script may run, and it may request nothing."""

import base64
import hashlib
import re
from importlib.resources import files
from pathlib import Path

import jinja2

from slsi.proto.documents import write_file
from slsi.scripts.jobs.linkage.outcome import Linkage
from slsi.scripts.jobs.linkage.review.differences import LONGEST_CELL, shortened
from slsi.scripts.jobs.linkage.review.histogram import histogram
from slsi.scripts.jobs.linkage.review.sections import MOST_FIELDS, letter, matched_rows, sections_of

_UNSEEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
"""Controls, and the marks that would turn round the text after them."""


def write_review(linkage: Linkage, path: Path) -> None:
    """Whole or not at all, and for its owner's eyes only: it holds rows of the files."""
    write_file(path.resolve(), page(linkage).encode(errors="backslashreplace"))


def page(linkage: Linkage) -> str:
    folder, matched = files(__package__), matched_rows(linkage)
    script = folder.joinpath("verdicts.js").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"count": "{:,}".format, "seen": _seen, "short": shortened}
    template = environment.from_string(folder.joinpath("page.html").read_text("utf-8"))
    spans = zip(linkage.starts, linkage.files, strict=True)
    return template.render(
        linkage=linkage,
        matched=[int(matched[start : start + len(file.ids)].sum()) for start, file in spans],
        chart=histogram(linkage),
        sections=sections_of(linkage),
        longest_cell=LONGEST_CELL,
        most_fields=MOST_FIELDS,
        letter=letter,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _seen(text: str) -> str:
    return _UNSEEN.sub(lambda found: ascii(found[0])[1:-1], text)
