from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients import Client
from slsi.clients.reading import DataOptions, open_data
from slsi.scripts.commands.options import Json, Top, data_options, hash_options
from slsi.scripts.commands.searching.query import show_answers
from slsi.scripts.common.files import CheckedFile, enroll_file, fit, query_file, warn_about
from slsi.servers import LocalCluster


@data_options
@hash_options
def command(
    db: Annotated[Path, typer.Argument(metavar="DB", help="The records to search among.")],
    queries: Annotated[Path, typer.Argument(metavar="QUERIES", help="The records to look for.")],
    *,
    top: Top = 10,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    dataset, parameters = fit(db, reading, hashing)
    family = parameters.family
    records = CheckedFile.check(dataset, family)
    asked = open_data(
        queries, reading, schema=dataset.schema, want=family.measure.kind, need_ids=False
    )
    questions = CheckedFile.check(asked, family)
    warn_about(parameters)
    with LocalCluster(parameters) as cluster, Client(cluster.profile) as client:
        enrolled = enroll_file(client, records)
        answers = query_file(client, questions, top)
    facts = {"enrolled": enrolled.records, "skipped": len(dataset.skipped) + len(asked.skipped)}
    show_answers(answers, client.cost, as_json, **facts, parameters=parameters.flat())
