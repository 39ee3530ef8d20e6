"""`link` and `dedupe`. Every score comes from the two servers."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from slsi.clients.reading import Data, DataOptions, Dataset, Schema
from slsi.proto.identity.profile import PROFILE_FILE, Profile, profile_folder
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import InputError
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.scripts.common.files import say_how_read
from slsi.scripts.common.tables import check_destination
from slsi.scripts.common.watching import Progress, watched
from slsi.scripts.jobs.keywords import share, split_options, whole
from slsi.scripts.jobs.linkage import report
from slsi.scripts.jobs.linkage.conclusions import Wishes
from slsi.scripts.jobs.linkage.files import (
    Side,
    agree_on_columns,
    excluding_any,
    is_profile,
)
from slsi.scripts.jobs.linkage.local import label, link_files
from slsi.scripts.jobs.linkage.models import COSINE, model_named
from slsi.scripts.jobs.linkage.outcome import Linkage
from slsi.scripts.jobs.linkage.plain.linking import dedupe_plainly, link_plainly
from slsi.scripts.jobs.linkage.plain.run import Run, linkage_parameters
from slsi.scripts.jobs.linkage.plain.threshold import FLOOR
from slsi.scripts.jobs.linkage.remote import link_remote
from slsi.scripts.jobs.linkage.rows import RowFile, prepare
from slsi.scripts.jobs.linkage.scoring import Search
from slsi.scripts.jobs.linkage.truth import Links, by_threshold, links_between, links_within
from slsi.scripts.jobs.result import Result

Destination = str | os.PathLike[str] | None
Names = str | Sequence[str] | None


def link(
    a: Data,
    b: Data,
    *more: Data,
    threshold: float | None = None,
    one_to_one: bool = True,
    top: int = 5,
    columns_b: Names = None,
    id_column_b: str | None = None,
    truth: Any = None,
    out: Destination = None,
    review: Destination = None,
    timeout: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the rows of two or more files that are the same thing. Sealed, unless `sealed=False`.

    `a` may also be the profile of a running cluster, in which other parties enrolled their files.
    `pairs` has [id in a, id in b, score], best first. With `more` files, a row is named by
    [its file's number from 0, its id], and `groups` lists those of each thing. `truth` is a file or
    list of true pairs. `review` is an HTML page to write. `options` are the command's other flags:
    `model`, `tables`, `table_count`, `recall`, `must_agree`, `missing`, `either`, `aliases`, and
    the data and hash options.
    """
    request = _Request.of(options, threshold, whole("top", top, 1, MOST_TOP), truth, (out, review))
    own = split_options({"columns": columns_b, "id_column": id_column_b})[1]
    sides = [Side.of(data, request.reading, label(n)) for n, data in enumerate((a, b, *more))]
    sides[1] = sides[1].but(**own.model_dump(exclude_unset=True))
    if any(map(is_profile, (b, *more))) or (more and is_profile(a)):
        raise InputError("a profile comes first, and is linked with one file")
    if timeout is not None and not is_profile(a):
        raise InputError("--timeout is for the calls to a running cluster; with files, drop it")
    if truth is not None and (more or is_profile(a)):
        raise InputError(
            "--truth needs both files, and no more, to tell which true pairs they have"
        )
    with watched(progress) as warnings:
        request.check_destinations(a, b, *more)
        if is_profile(a):
            keys = _against_profile(Path(a), sides[1], request, one_to_one, timeout)
        elif request.is_plain and not (more or request.extras):
            first, second = agree_on_columns(sides[0], sides[1].but(weights=()))
            run = Run.local(first, second, linkage_parameters(request.hashing, request.least))
            links = request.links(run.ids())
            found = link_plainly(run, first, second, threshold, request.top, one_to_one)
            keys = request.finish(found, run.as_json(), links, True)
        else:
            keys = _by_model(excluding_any(sides), request, one_to_one)
    return Result(**keys, warnings=warnings)


def dedupe(
    records: Data,
    *,
    threshold: float | None = None,
    top: int = 10,
    truth: Any = None,
    out: Destination = None,
    review: Destination = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the rows of one file that are the same thing. Sealed, unless `sealed=False`.

    `groups` has the ids of each thing that has several rows, and `pairs` each [id, id, score] that
    was found within a group. `options` are as for `link`.
    """
    request = _Request.of(
        options, threshold, whole("top", top, 1, MOST_TOP - 1), truth, (out, review)
    )
    side = Side.of(records, request.reading, "the table")
    with watched(progress) as warnings:
        request.check_destinations(records)
        if request.is_plain and not request.extras:
            run = Run.local(side, None, linkage_parameters(request.hashing, request.least))
            links = request.links(run.ids())
            found = dedupe_plainly(run, side, threshold, request.top)
            keys = request.finish(found, run.as_json(), links, True)
        else:
            keys = _by_model([side], request, True)
    return Result(**keys, warnings=warnings)


@dataclass(frozen=True)
class _Request:
    """A call's keywords, checked."""

    hashing: dict[str, Any]
    reading: DataOptions
    model: str | None
    tables: bool | None
    extras: dict[str, Any]
    """Those given of `tables`, `must_agree`, `missing`, `either` and `aliases`."""
    threshold: float | None
    top: int
    truth: Any
    out: Destination
    review: Destination

    @classmethod
    def of(
        cls,
        options: dict[str, Any],
        threshold: Any,
        top: int,
        truth: Any,
        outputs: tuple[Destination, Destination],
    ) -> "_Request":
        options = dict(options)
        if isinstance(weights := options.get("weights"), Mapping):
            options["weights"] = [f"{name}={weight}" for name, weight in weights.items()]
        model, tables = options.pop("model", None), options.pop("tables", None)
        if options.get("table_count") is not None:
            if tables is False:
                raise InputError("--table-count is the number of tables; drop it or --no-tables")
            tables = True
        extras: dict[str, Any] = {name: _texts(options.pop(name, None)) for name in _LISTS}
        extras |= {"aliases": bool(options.pop("aliases", None)), "tables": tables}
        given = {name: value for name, value in extras.items() if value}
        threshold = None if threshold is None else share("threshold", threshold)
        return cls(*split_options(options), model, tables, given, threshold, top, truth, *outputs)

    @property
    def is_plain(self) -> bool:
        """Whether it asks for the plain cosine, by an option that has always meant that."""
        neutral = {"recall", "table_count"} | ({"ot"} if self.tables else set())
        hashed = any(
            name not in neutral and (name, value) != ("sealed", True)
            for name, value in self.hashing.items()
        )
        given = hashed or self.threshold is not None or bool(self.reading.weights)
        return given and self.model is None

    @property
    def least(self) -> float | None:
        """The lowest plain score to ask for. With a truth, the table shows lower thresholds too."""
        if self.threshold is None or self.truth is None:
            return self.threshold
        return min(self.threshold, FLOOR)

    def wishes(self, sides: Sequence[Side], one_to_one: bool, remote: bool = False) -> Wishes:
        options = {name: v for name, v in self.hashing.items() if (name, v) != ("sealed", True)}
        if not remote and (odd := sorted(options.keys() - {"ot", "recall", "table_count"})):
            beside = "model" if self.model else next(iter(self.extras), "").replace("_", "-")
            other = f"--{beside}" if beside else "a third file"
            raise InputError(f"the option {odd[0]!r} does not go with {other}; drop one of them")
        plain = self.is_plain and not remote
        return Wishes(
            COSINE if plain else None if self.model is None else model_named(self.model),
            not plain,
            self.threshold,
            self.tables,
            self.top,
            one_to_one,
            all(side.options.columns for side in sides),
            self.extras.get("must_agree", ()),
            self.reading.weights,
            options,
        )

    def check_destinations(self, *inputs: Any) -> None:
        written = [path for path in (self.out, self.review) if path is not None]
        for path in written:
            check_destination(path, *inputs, self.truth)
        if len({Path(path).resolve() for path in written}) < len(written):
            raise InputError("--out and --review name the same file; give each its own")

    def read(self, sides: Sequence[Side]) -> tuple[list[RowFile], list[Dataset]]:
        aliases, files, datasets = "aliases" in self.extras, [], []
        for side in sides:
            dataset = side.but(weights=()).open("fields")
            if aliases:
                dataset = side.but(weights=()).open("fields", need_ids=False)
            try:
                files.append(RowFile.read(dataset, aliases))
            except InputError as error:
                if "has a duplicate id" not in str(error):
                    raise
                cure = "--aliases takes the rows of one id for spellings of the same thing"
                raise InputError(f"{error}; {cure}") from None
            say_how_read(dataset)
            datasets.append(dataset)
        prepare(files, self.extras.get("missing", ()), self.extras.get("either", ()))
        return files, datasets

    def links(self, ids: Sequence[Sequence[str]]) -> Links | None:
        if self.truth is None:
            return None
        return (
            links_between(self.truth, *ids) if ids[1:] else links_within(self.truth, list(ids[0]))
        )

    def finish(
        self, linkage: Linkage, run: dict[str, Any], links: Links | None, plain: bool = False
    ) -> dict[str, Any]:
        """Writes what was asked for, and gives the result's keys."""
        report.tell_of_doubts(linkage, min(run["rows"]))
        if self.out is not None:
            report.write_result(linkage, Path(self.out))
        if self.review is not None:
            from slsi.scripts.jobs.linkage.review import write_review

            write_review(linkage, Path(self.review))
        keys = report.result_keys(linkage)
        if links is not None:
            scale = COSINE if plain else model_named(linkage.model)
            floor = run["parameters"]["threshold"]

            def at(value: float) -> list[tuple[str, str]]:
                own = value == linkage.threshold
                decision = linkage.decision if own else linkage.decide(scale.least(value))
                return report.id_pairs(linkage, decision, whole_groups=not plain)

            keys |= by_threshold(at, links, floor, linkage.threshold)
        return keys | run | {"_linkage": linkage}


_LISTS = ("must_agree", "missing", "either")


def _texts(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    many = given if isinstance(given, list | tuple | set) else [given]
    return tuple(",".join(one) if isinstance(one, list | tuple) else str(one) for one in many)


def _by_model(sides: Sequence[Side], request: _Request, one_to_one: bool) -> dict[str, Any]:
    wishes = request.wishes(sides, one_to_one)
    files, datasets = request.read(sides)
    links = request.links([file.ids for file in files])
    linkage, searches = link_files(files, wishes)
    rows = [len(file.ids) for file in files] * (2 if len(files) == 1 else 1)
    return request.finish(linkage, _run_keys(rows, datasets, searches), links)


def _against_profile(
    path: Path, side: Side, request: _Request, one_to_one: bool, timeout: float | None
) -> dict[str, Any]:
    profile = Profile.read(profile_folder(path) / PROFILE_FILE)
    if not profile.terms.parameters.tables:
        if request.extras or request.model not in (None, COSINE.name):
            name = next(iter(request.extras), "model").replace("_", "-")
            raise InputError(f"--{name} needs a cluster that was made with --tables; drop it")
        run = Run.remote(path, side, request.hashing, request.threshold, timeout)
        found = link_plainly(run, side, side, request.threshold, request.top, one_to_one)
        return request.finish(found, run.as_json(), None, True)
    schema = Schema(**profile.data_schema or {"dim": 1})
    if not schema.fields:
        raise InputError("a cluster to link against is made with --fields; `slsi query` asks here")
    side = side.but(id_column=side.options.id_column or schema.id_column)
    wishes = request.wishes([side], one_to_one, remote=True)
    (own,), datasets = request.read([side])
    linkage, searches, stored = link_remote(path, schema, own, wishes, timeout)
    return request.finish(linkage, _run_keys([stored, len(own.ids)], datasets, searches), None)


def _run_keys(rows: list[int], datasets: list[Dataset], searches: list[Search]) -> dict[str, Any]:
    cost = Cost()
    for own in dict.fromkeys(search.cost for search in searches):
        cost.add(own)
    return {
        "rows": rows,
        "skipped": sum(len(dataset.skipped) for dataset in datasets),
        "read": [dataset.summary for dataset in datasets],
        "tables": any(search.tables for search in searches),
        "predicted_recall": min(search.predicted_recall for search in searches),
        "cost": cost.as_json(),
        "parameters": {"dim": None} | searches[0].parameters.flat(),
    }
