import math
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients import Client
from slsi.clients.reading import DataOptions
from slsi.proto.wire.cost import Cost
from slsi.scripts.commands.options import Json, ProfileDir, Top, data_options
from slsi.scripts.commands.output import print_cost, print_json, print_table
from slsi.scripts.common.files import Answers, open_for, query_file


@data_options
def command(
    folder: ProfileDir,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The queries.")],
    *,
    top: Top = 10,
    as_json: Json = False,
    reading: DataOptions,
) -> None:
    with Client(folder) as client:
        answers = query_file(client, open_for(client, file, reading, need_ids=False), top)
    show_answers(answers, client.cost, as_json)


def show_answers(answers: Answers, cost: Cost, as_json: bool, **more: Any) -> None:
    if as_json:
        known = {key: value for key, value in vars(answers).items() if value is not None}
        if answers.scores is not None:  # JSON has no infinity, which is a stranger's L2 distance
            known["scores"] = [
                [score if math.isfinite(score) else None for score in scores]
                for scores in answers.scores
            ]
        print_json({**known, "cost": cost.as_json(), **more})
        return
    lists = answers.results
    if answers.scores is not None:
        lists = [
            [f"{name} ({score:.2f})" for name, score in zip(names, scores, strict=True)]
            for names, scores in zip(answers.results, answers.scores, strict=True)
        ]
    cells = (", ".join(names) or "(none)" for names in lists)
    print_table(
        "Neighbours, best first", ["query", "ids"], zip(answers.queries, cells, strict=True)
    )
    print_cost(cost)
