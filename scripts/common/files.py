"""From a user's file to a cluster: choosing parameters for it, enrolling it, querying with it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.clients.client import Enrolled
from slsi.clients.reading import Batch, Data, DataOptions, Dataset, Schema, open_data
from slsi.clients.reading.dataset import Check
from slsi.clients.reading.names import find, listing
from slsi.clients.tables.client import EnrolledFile
from slsi.clients.taking import in_rows
from slsi.proto.wire.codec import check_ids
from slsi.proto.wire.files import NO_LOOKUPS
from slsi.protocol.errors import InputError, SlsiError
from slsi.protocol.families import family_type, projection, sealed
from slsi.protocol.families.base import Family
from slsi.protocol.families.sketches.private import PrivateFamily
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Measure, Records
from slsi.scripts.common.experiment import take
from slsi.scripts.common.watching import remark, stage, warn

FELLEGI_SUNTER = "fellegi-sunter"
MODELS = (FELLEGI_SUNTER, "cosine")
_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class CheckedFile:
    """A file whose every record has been read and found fit for `family`."""

    dataset: Dataset
    family: Family
    rows: int

    @classmethod
    def check(cls, dataset: Dataset, family: Family) -> "CheckedFile":
        rows = _count(with_cautions(checked_batches(dataset, family), family))
        say_how_read(dataset)
        return cls(dataset, family, rows)

    def batches(self) -> Iterator[Batch]:
        return checked_batches(self.dataset, self.family)

    def records(self) -> Iterator[Records]:
        return (batch.records for batch in self.batches())

    def ids(self) -> list[str]:
        return [name for batch in self.batches() for name in batch.ids]


@dataclass
class Answers:
    queries: list[str] = field(default_factory=list)
    results: list[list[str]] = field(default_factory=list)
    scores: list[list[float]] | None = None
    owners: list[list[str]] | None = None
    """In sealed tables, whose file each result is in."""
    predicted_recall: float | None = None
    """In sealed tables, the lowest of the files' forecasts."""


@dataclass(frozen=True)
class Drawn:
    """A random sample of a file's records."""

    ids: list[str]
    records: Records
    column: list[object]
    total: int


def draw_records(
    dataset: Dataset, check: Check | None, most: int, seed: int, column: str | None = None
) -> Drawn:
    """Up to `most` records, with their cells in `column`. The rest are never held in memory."""
    if column:
        cells = dict(zip(_all_ids(dataset), dataset.column(column), strict=True))
    total = _count(_batches(dataset, check))
    say_how_read(dataset)
    wanted = np.random.default_rng(seed).permutation(total) < most
    ids: list[str] = []
    parts, start = [], 0
    for batch in _batches(dataset, check):
        rows = np.flatnonzero(wanted[start : start + len(batch.ids)])
        ids += take(batch.ids, rows)
        parts.append(take(batch.records, rows))
        start += len(batch.ids)
    matrix = isinstance(parts[0], np.ndarray)
    records = np.concatenate(parts) if matrix else [record for part in parts for record in part]
    return Drawn(ids, records, [cells[name] for name in ids] if column else [], total)


def _all_ids(dataset: Dataset) -> Iterator[str]:
    return (name for batch in dataset.batches(1024) for name in batch.ids)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None


def checked_batches(dataset: Dataset, family: Family) -> Iterator[Batch]:
    return _batches(dataset, family.check)


def _batches(dataset: Dataset, check: Check | None) -> Iterator[Batch]:
    return dataset.batches(max(256, _VALUES_AT_ONCE // max(dataset.schema.dim or 0, 128)), check)


def _count(batches: Iterator[Batch]) -> int:
    rows = 0
    with stage("checking", None) as advance:
        for batch in batches:
            rows += len(batch.ids)
            advance(len(batch.ids))
    return rows


def with_cautions(batches: Iterator[Batch], family: Family) -> Iterator[Batch]:
    """Gives the family's warnings about the records: once each, though their figures may differ."""
    told: set[str] = set()
    for batch in batches:
        for caution in family.cautions_for(batch.records):
            if (wording := re.sub(r"[\d.,]+", "", caution)) not in told:
                told.add(wording)
                warn(caution)
        yield batch


def say_how_read(dataset: Dataset) -> None:
    """One line, and a warning for all that was left out. For after a pass over the records."""
    remark(dataset.summary)
    for warning in dataset.warnings:
        warn(warning)
    warn_skipped(dataset)
    warn_unseen(dataset)


def warn_skipped(dataset: Dataset) -> None:
    if dataset.skipped:
        warn(str(dataset.skipped))


def warn_unseen(dataset: Dataset) -> None:
    if dataset.unseen:
        examples = [f"{column}: {label}" for column, label in dataset.unseen.items()]
        warn(
            f"{dataset.name} has categories that the schema lacks, which count as none of its "
            f"own: {listing(examples, 4)}"
        )


def warn_of_lost_sizes(dataset: Dataset, kind: type[Family]) -> None:
    """Without this, rows that have no zeros would all be the same set, and nothing would say so."""
    features = dataset.schema.features
    numeric = not features or any(feature.kind == "number" for feature in features)
    if kind.measure.kind == "sets" and dataset.kind == "vectors" and numeric:
        warn(
            f"this family compares sets, so it sees only which numbers in {dataset.name} are not "
            "zero; if the rows list items, give --read-as sets"
        )


def options_with(kind: type[Family], dim: int | None, hashing: dict[str, Any]) -> dict[str, Any]:
    """The user's options, over those that follow from the data."""
    return kind.options_with(dim, hashing)


def most_dim(kind: type[Family]) -> int | None:
    """The length to which longer vectors are projected."""
    if "dim" not in kind.model_fields:
        return None
    is_sealed = issubclass(kind, sealed.SealedFamily | TablesFamily)
    return sealed.MAX_DIM if is_sealed else projection.MAX_DIM


def with_model(hashing: dict[str, Any], reading: DataOptions) -> dict[str, Any]:
    """The options, with `model` turned into the family that scores rows of fields that way.

    In sealed tables that is Fellegi-Sunter, unless another option asks for the cosine.
    """
    options = dict(hashing)
    model = options.pop("model", None)
    if model not in (None, *MODELS):
        raise InputError(f"the model is {' or '.join(MODELS)}, not {model!r}")
    if model and not reading.fields:
        raise InputError("--model scores rows that are compared by their fields; add --fields")
    cosine = reading.weights or options.keys() & {"threshold", "family", "bits"}
    if model == FELLEGI_SUNTER or (
        not model and reading.fields and options.get("tables") and not cosine
    ):
        if reading.weights or options.get("family", FELLEGI_SUNTER) != FELLEGI_SUNTER:
            raise InputError(
                "Fellegi-Sunter finds its own weights; drop --weights and --family, or give "
                "--model cosine"
            )
        options["family"] = FELLEGI_SUNTER
    return options


def fit(
    data: Data, reading: DataOptions, hashing: dict[str, Any], public: bool = False
) -> tuple[Dataset, Parameters]:
    """Open a file as the chosen family wants it, and choose parameters that suit it.

    `public` is for a schema that will go into a profile.
    """
    hashing = with_model(hashing, reading)
    agreeing = hashing.pop("must_agree", None) or ()
    kind = family_type(
        hashing.get("family", "simhash"), hashing.get("sealed"), hashing.get("tables")
    )
    want, private = kind.measure.kind, issubclass(kind, PrivateFamily)
    dataset = open_data(
        data, reading, want=want, most_dim=most_dim(kind), public=public, private_items=private
    )
    schema = dataset.schema
    # A matrix's width is its format. The dim of lists or categories shows their items.
    secret = private and (schema.list_column or schema.fitted)
    options = options_with(kind, None if secret else schema.dim, hashing)
    if want == "fields":
        names = [field.name for field in schema.fields]
        options["fields"] = len(names)
        options["must_agree"] = sorted({find(name, names, dataset.name) for name in agreeing})
    elif agreeing:
        raise InputError("a cluster holds to --must-agree only with --model fellegi-sunter")
    if kind.measure.is_distance and not {"radius", "threshold"} & set(options):
        options["radius"] = typical_radius(next(dataset.batches(2000)).records, kind.measure)
    if "reach" in kind.model_fields and "reach" not in options:
        options["reach"] = ample_reach(dataset, options.get("radius", options.get("threshold")))
    parameters = Parameters.choose(**options)
    warn_of_lost_sizes(dataset, kind)
    return dataset, parameters


def typical_radius(sample: Records, measure: Measure) -> float:
    distances = measure.between(sample, sample)
    distances[distances <= 1e-6 * distances.max()] = np.inf  # a record itself, and its copies
    typical = np.median(np.sort(distances, axis=1)[:, min(4, len(sample) // 4)])
    if not np.isfinite(typical):
        raise InputError("give --radius, the distance that counts as a neighbour")
    radius = float(f"{typical:.3g}")
    warn(f"no --radius was given; using {radius:g}, within which a typical record has a few others")
    return radius


def ample_reach(dataset: Dataset, radius: object) -> float:
    """A round length beyond which no query has a neighbour in the file, with a tenth to spare."""
    lengths = (np.linalg.norm(batch.records, axis=1) for batch in _batches(dataset, None))
    longest = max((float(np.nan_to_num(each, posinf=0).max()) for each in lengths), default=0)
    margin = min(radius, longest) if isinstance(radius, int | float) else 0
    return float(f"{1.15 * (longest + max(margin, 0)):.2g}") or 1.0


def warn_about(parameters: Parameters) -> None:
    for caution in parameters.cautions():
        warn(caution)


def open_for(client: Client, data: Data, reading: DataOptions, need_ids: bool) -> CheckedFile:
    """Read a file through the schema in the client's profile."""
    stored, family = client.profile.data_schema, client.parameters.family
    schema = Schema(**stored) if stored else None
    dataset = open_data(data, reading, schema=schema, want=family.measure.kind, need_ids=need_ids)
    return CheckedFile.check(dataset, family)


def enroll_whole(client: Client, file: CheckedFile) -> EnrolledFile:
    """In sealed tables, in the place of the client's last file."""
    ids = file.ids()
    with stage("enrolling", file.rows) as advance:
        return client.tables.enroll(file.records, ids, progress=in_rows(advance, ids))


def enroll_file(client: Client, file: CheckedFile) -> Enrolled:
    """Nothing is sent until every id is known to be free or this client's own."""
    if client.parameters.tables:
        whole = enroll_whole(client, file)
        return Enrolled(whole.rows, whole.replaced)
    for batch in file.batches():
        check_ids(batch.ids)
        client.check_owner(batch.ids)
    client.check_budget(enroll=file.rows)
    done: list[int] = []
    replaced = 0
    with stage("enrolling", file.rows) as advance:

        def count(records: int) -> None:
            done.append(records)
            advance(records)

        try:
            for batch in file.batches():
                replaced += client.enroll(batch.records, batch.ids, progress=count).replaced
        except SlsiError as error:
            if done:
                error.args = (
                    f"{error} ({sum(done):,} of {file.rows:,} records were enrolled whole; it is "
                    "safe to run the command again)",
                )
            raise
    return Enrolled(sum(done), replaced)


def query_file(
    client: Client,
    file: CheckedFile,
    top: int,
    threshold: float | None = None,
    lookup: bool = False,
) -> Answers:
    if client.parameters.tables:
        return _query_tables(client, file, top, threshold, lookup)
    if lookup:
        raise InputError(NO_LOOKUPS)
    answers = Answers(scores=[] if client.parameters.release_scores else None)
    client.check_budget(query=file.rows)
    with stage("querying", file.rows) as advance:
        for batch in file.batches():
            answers.queries += batch.ids
            if answers.scores is None:
                answers.results += client.query(
                    batch.records, top, threshold=threshold, progress=advance
                )
                continue
            for found in client.query_scores(
                batch.records, top, threshold=threshold, progress=advance
            ):
                answers.results.append([name for name, _ in found])
                answers.scores.append([score for _, score in found])
    return answers


def _query_tables(
    client: Client, file: CheckedFile, top: int, threshold: float | None, lookup: bool
) -> Answers:
    """The whole file is one batch, since a batch visits every slot."""
    queries = file.ids()
    with stage("querying", file.rows) as advance:
        told = in_rows(advance, queries)
        found = client.tables.search(
            file.records, threshold=threshold, lookup=lookup, progress=told
        )
    ids, scores, owners = map(
        list, zip(*client.tables.neighbours(found, file.rows, top), strict=True)
    )
    recall = min((matches.predicted_recall for matches in found), default=None)
    return Answers(
        queries, ids, scores if client.parameters.release_scores else None, owners, recall
    )
