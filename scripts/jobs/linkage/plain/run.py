"""The search behind a linkage: in a throwaway cluster, or in one that another party filled."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from slsi.clients import Client
from slsi.clients.reading import Schema
from slsi.clients.reading.fitting.grams import DIM
from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import InputError
from slsi.protocol.families import family_type
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import COSINE
from slsi.scripts.common.connecting import job_client
from slsi.scripts.common.files import (
    Answers,
    CheckedFile,
    enroll_file,
    options_with,
    query_file,
    warn_about,
)
from slsi.scripts.common.forecast import warn_if_long
from slsi.scripts.common.space import check_temporary_space
from slsi.scripts.common.watching import warn
from slsi.scripts.jobs.linkage.files import Side
from slsi.scripts.jobs.linkage.plain.threshold import FLOOR
from slsi.servers import LocalCluster

FINGERPRINT_BITS = 1024
"""Linkage needs a low threshold, at which 512 bits let strangers through."""


def linkage_parameters(hashing: dict[str, Any], least: float | None) -> Parameters:
    """Sealed unless told otherwise. The client gets scores, from `least` up."""
    options = {"sealed": True, **hashing, "release_scores": True}
    kind = family_type(options.get("family", "simhash"), options["sealed"])
    if kind.measure.is_distance or "radius" in options:
        raise InputError("rows are linked by similarity; drop --radius, and any family for L2")
    if least is None and kind.measure is not COSINE:
        raise InputError(
            f"a threshold is chosen only for cosine; give --threshold for {kind.measure.name}"
        )
    if not options["sealed"]:
        options.setdefault("bits", FINGERPRINT_BITS)
    options["threshold"] = FLOOR if least is None else least
    return Parameters.choose(**options_with(kind, DIM if kind.measure is COSINE else None, options))


@dataclass
class Run:
    parameters: Parameters
    asking: CheckedFile
    stored: int
    enrolled: CheckedFile | None = None
    profile: Path | None = None
    timeout: float | None = None
    cost: Cost = field(default_factory=Cost)

    @classmethod
    def local(cls, a: Side, b: Side | None, parameters: Parameters) -> "Run":
        """Without `b`, the file is searched against itself."""
        enrolled = a.check(parameters.family)
        asking = b.check(parameters.family, enrolled.dataset.schema) if b else enrolled
        warn_about(parameters)
        check_temporary_space(parameters, enrolled.rows)
        if not parameters.sealed:
            warn(
                "with fingerprints, the index server sees who is like whom, and with a public list "
                "it can name them; `slsi audit --fields` measures that"
            )
        return cls(parameters, asking, enrolled.rows, enrolled)

    @classmethod
    def remote(
        cls,
        profile: Path,
        b: Side,
        hashing: dict[str, Any],
        threshold: float | None,
        timeout: float | None = None,
    ) -> "Run":
        with Client(profile, timeout=timeout) as client:
            parameters = client.parameters
            schema = Schema(**client.profile.data_schema or {"dim": 1})
            if not (schema.fields and parameters.release_scores):
                raise InputError(
                    "a cluster to link against is made with --fields and --release-scores; "
                    "without scores, `slsi query --top 1` gives each row's best match"
                )
            settled = {**parameters.flat(), "sealed": parameters.sealed}
            if other := [name for name, value in hashing.items() if settled.get(name) != value]:
                raise InputError(f"{other[0]!r} was settled when the cluster was made; drop it")
            if threshold is not None and threshold < parameters.threshold:
                raise InputError(f"this cluster takes no threshold under {parameters.threshold:g}")
            if not (stored := client.count()):
                raise InputError("the cluster holds no records; the other party enrols first")
            asking = b.check(parameters.family, schema)
            return cls(parameters, asking, stored, profile=profile, timeout=timeout)

    def search(self, top: int) -> Answers:
        warn_if_long(self.parameters, self.stored, self.asking.rows, top)
        with ExitStack() as stack:
            profile = self.profile or stack.enter_context(LocalCluster(self.parameters)).profile
            client = stack.enter_context(job_client(profile, timeout=self.timeout))
            self.cost = client.cost
            if self.enrolled:
                enroll_file(client, self.enrolled)
            return query_file(client, self.asking, top)

    def ids(self) -> list[list[str]]:
        """Of each file at hand."""
        return [file.ids() for file in self._files()]

    def _files(self) -> list[CheckedFile]:
        return list({id(file): file for file in (self.enrolled, self.asking) if file}.values())

    def as_json(self) -> dict[str, Any]:
        files = self._files()
        return {
            "rows": [self.stored, self.asking.rows],
            "skipped": sum(len(file.dataset.skipped) for file in files),
            "read": [file.dataset.summary for file in files],
            "tables": False,
            "predicted_recall": 1.0 if self.parameters.sealed else self.parameters.recall,
            "cost": self.cost.as_json(),
            "parameters": self.parameters.flat(),
        }
