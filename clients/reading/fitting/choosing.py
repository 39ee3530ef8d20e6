"""Choosing a schema for a file that comes without one."""

from functools import partial
from typing import Any

from slsi.clients.reading.cells import (
    Mark,
    is_missing,
    is_mostly_numbers,
    is_number,
    is_prose,
    is_unspaced_prose,
    text,
)
from slsi.clients.reading.dates import is_date
from slsi.clients.reading.fitting.features import fit_matrix, fit_table, is_plain, is_row_label
from slsi.clients.reading.fitting.lists import fit_lists, has_phrases, is_list
from slsi.clients.reading.fitting.printed import unreadable
from slsi.clients.reading.fitting.texts import EMBEDDING_DIM, named_columns
from slsi.clients.reading.names import listing, matching
from slsi.clients.reading.notes import left_out
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Feature, Schema
from slsi.clients.reading.sources import Matrix, Source, Table
from slsi.protocol.errors import InputError


def selected(source: Source, options: DataOptions, ids: int | None, strict: bool) -> list[int]:
    columns, name = source.columns, source.name
    dropped = {ids, *matching(options.exclude, columns, name, strict)}
    chosen = matching(options.columns, columns, name, strict) or range(len(columns))
    return [place for place in chosen if place not in dropped]


def choose_schema(
    source: Source,
    options: DataOptions,
    ids: int | None,
    marks: list[Mark],
    want: str | None,
    public: bool,
    notes: list[str],
) -> Schema:
    base: dict[str, Any] = {"named": source.named, "width": len(source.columns)}
    places = selected(source, options, ids, strict=True)
    categories = set(matching(options.categories, source.columns, source.name))
    if isinstance(source, Matrix):
        if options.text_column or categories:
            raise InputError(f"{source.name} holds only numbers, and no text or categories")
    elif options.text_columns:
        names = [source.columns[place] for place in named_columns(source, options.text_columns)]
        return _text_schema(names, options, want, base, notes)
    else:
        if not options.columns:
            places = _without_labels(source, places, categories, notes)
        if options.read_as != "text":
            places = _without_unreadable(source, places, categories, options, want, notes)
        if places and not categories and (found := _whole(source, places, options, want)):
            place, is_text = found
            name, others = source.columns[place], set(places) - {place}
            if is_text:
                if want == "vectors" and options.read_as != "text":
                    _refuse_numbers(source, place)
                why = f"beside the text in {name!r} (repeat --text-column to join columns)"
                notes += left_out(why, source.columns, others)
                return _text_schema([name], options, want, base, notes)
            if options.standardize:
                raise InputError(f"--standardize needs a column for each value; {name!r} has lists")
            kind, dim = fit_lists(source, place, options.read_as, want)
            notes.append(f"the records are the {kind} in {name!r}")
            notes += left_out(f"beside the {kind} in {name!r}", source.columns, others)
            phrases = dim is None and has_phrases(source, place)
            return Schema(kind=kind, dim=dim, list_column=name, phrases=phrases, **base)
    if not places:
        raise InputError(f"{source.name} has no column left to use; check --columns and --exclude")
    if options.standardize and want in ("sets", "weighted sets"):
        raise InputError("--standardize is for vectors: centred values make no sets; drop it")
    if not options.standardize and (
        isinstance(source, Matrix) or (not categories and is_plain(source, places, marks))
    ):
        notes.append("a matrix of numbers, used as it stands (--standardize evens its scales)")
        whole = not source.named and len(places) == len(source.columns)
        plain = () if whole else tuple(Feature(name=source.columns[place]) for place in places)
        return Schema(dim=len(places), features=plain, **base)
    if isinstance(source, Matrix):
        features = fit_matrix(source, places)
    else:
        hide_rare = public and not options.publish_rare
        features = fit_table(source, places, marks, categories, hide_rare, notes)
    standardize = options.standardize is not False and want in (None, "vectors")
    if standardize:
        notes.append("columns are centred, and numbers scaled to a spread of 1")
    dim = sum(feature.width for feature in features)
    return Schema(dim=dim, features=tuple(features), standardize=standardize, **base)


def _without_labels(table: Table, places: list[int], kept: set[int], notes: list[str]) -> list[int]:
    found = [place for place in places if place not in kept and is_row_label(table, place)]
    notes += left_out("as labels of rows (--id-column makes one the ids)", table.columns, found)
    return [place for place in places if place not in found]


def _top(table: Table, place: int) -> list[Any]:
    return [cell for cell in table.sample.columns[place][:200] if cell != ""]


def _without_unreadable(
    table: Table,
    places: list[int],
    kept: set[int],
    options: DataOptions,
    want: str | None,
    notes: list[str],
) -> list[int]:
    """An error if such a column seems meant as the record, with at most a label beside it."""
    causes = {p: why for p in places if p not in kept and (why := unreadable(_top(table, p)[:20]))}
    rest = [place for place in places if place not in causes]
    for place, cause in causes.items():
        alone = len(rest) == 1 and not _whole(table, rest, options, want)
        if alone or not rest or table.columns[place] == table.record:
            raise InputError(f"the column {table.columns[place]!r} of {table.name} {cause}")
        notes += left_out(f"as it {cause}", table.columns, [place])
    return rest


def _refuse_numbers(table: Table, place: int) -> None:
    if is_mostly_numbers(_top(table, place)):
        raise InputError(
            f"the text in {table.columns[place]!r} of {table.name} is mostly numbers, whose values "
            "an embedding ignores; give --read-as vectors or --read-as sets if it lists them, "
            "--family minhash to compare spelling, or --read-as text to embed it all the same"
        )


def _whole(
    table: Table, places: list[int], options: DataOptions, want: str | None
) -> tuple[int, bool] | None:
    """The column that holds whole records, if there is one, and whether they are text."""
    cells = {place: _top(table, place) for place in places}
    listed = partial(is_list, printed=options.read_as != "text", bare=options.read_as == "vectors")
    lists = [p for p in places if 2 * sum(map(listed, cells[p])) > len(cells[p])]
    if table.record is not None:
        place = table.columns.index(table.record)
        return place, place not in lists and table.record != "items" and options.read_as != "sets"
    if want in (None, "vectors") and options.read_as != "sets":
        # Beside other columns, or wanted as vectors, lists of words are lists of categories.
        tags = [p for p in lists if all(_is_words(cell) for cell in cells[p])]
        others = [p for p in places if p not in lists and any(map(is_number, cells[p]))]
        lists = [p for p in lists if p not in tags] if want or others else lists
    if len(lists) > 1:
        names = listing([table.columns[place] for place in lists])
        raise InputError(f"{table.name} has lists in {names}; choose one with --columns")
    if lists:
        return lists[0], False
    if options.read_as in ("sets", "text"):
        if len(places) > 1:
            flag = "--text-column" if options.read_as == "text" else "--columns"
            raise InputError(f"name the one column that holds the {options.read_as} with {flag}")
        return places[0], options.read_as == "text"
    if options.read_as == "vectors":
        return None
    prose = [p for p in places if is_prose(tuple(cells[p])) or is_unspaced_prose(cells[p])]
    if prose and len(places) - len(prose) <= 1:  # text, perhaps with a label
        if len(prose) > 1 and options.columns:
            raise InputError("name each column of text with a --text-column of its own")
        return prose[0], True
    if len(places) == 1 and not any(is_number(c) or is_missing(c) for c in cells[places[0]]):
        words = list(map(text, cells[places[0]]))
        if want != "vectors" and any(";" in word for word in words):
            return places[0], False
        if words and len(set(words)) == len(words) and not is_date(words[0]):
            return places[0], True
    return None


def _is_words(cell: Any) -> bool:
    return isinstance(cell, list) and all(isinstance(item, str) for item in cell)


def _text_schema(
    columns: list[str],
    options: DataOptions,
    want: str | None,
    base: dict[str, Any],
    notes: list[str],
) -> Schema:
    shingle = options.shingle or "characters"
    size = options.shingle_size or (4 if shingle == "characters" else 1)
    if base["width"] > 1:
        notes.append(f"the records are the text in {listing(columns)}")
    if want == "vectors":
        notes.append(f"text becomes wordllama embeddings of length {EMBEDDING_DIM}")
    elif want:
        notes.append(f"text becomes shingles of {size} {shingle}")
    dim = EMBEDDING_DIM if want == "vectors" else None
    return Schema(
        kind="text",
        dim=dim,
        text_column=columns[0],
        more_text_columns=tuple(columns[1:]),
        shingle=shingle,
        shingle_size=size,
        **base,
    )
