"""Making a cluster: both servers at once, or each by its own operator."""

from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions, Dataset
from slsi.protocol.engines.party import Role
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.tables import TableFields
from slsi.protocol.parameters import Parameters
from slsi.scripts.commands.cluster.budgets import Budget
from slsi.scripts.commands.options import ClusterDir, Json, data_options, hash_options, split_names
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.common.files import fit, say_how_read, warn_about
from slsi.scripts.common.watching import warn
from slsi.scripts.jobs.linkage.models import COSINE, choose_model
from slsi.servers.operating import hosts
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.hosts import Card
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import ServerFolder

_SEND_BACK = "Send the card to the index server's operator, who runs `slsi cluster join`."

Address = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Default: a free port on loopback.")
]
Like = Annotated[Path, typer.Option(metavar="FILE", help="A sample of the records to come.")]
ScoreModel = Annotated[
    str | None,
    typer.Option(
        help="With --fields: fellegi-sunter, which runs in sealed tables and is their default, or "
        "cosine.",
    ),
]
MustAgree = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="With fellegi-sunter: rows that differ here never match."),
]
ServerDir = Annotated[Path, typer.Argument(metavar="SERVER_DIR", help="This server's own folder.")]
PeerCard = Annotated[Path, typer.Argument(metavar="CARD", help="The other server's card.json.")]
Public = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where others call this server.")]
Listen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Where it listens. Default: --address.")
]


@data_options
@hash_options
def init(
    folder: ClusterDir,
    *,
    like: Like,
    index_address: Address = None,
    helper_address: Address = None,
    enroll_budget: Budget = None,
    query_budget: Budget = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Keep the LSH tables on Dask workers.")
    ] = None,
    workers: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="INDEX_SCHEDULER HELPER_SCHEDULER",
            help="Do the two-party work on each operator's own Dask cluster.",
        ),
    ] = None,
    record_view: Annotated[
        bool, typer.Option("--record-view", help="Have each server record all that it sees.")
    ] = False,
    model: ScoreModel = None,
    must_agree: MustAgree = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """Make both servers' folders, keys and certificates, and the clients' profile."""
    dataset, parameters = _fit_sample(like, reading, hashing, model, must_agree)
    init_cluster(
        folder,
        parameters,
        data_schema=dataset.schema.model_dump(mode="json"),
        addresses={Role.INDEX: index_address, Role.HELPER: helper_address},
        scheduler=scheduler,
        workers=workers,
        record_view=record_view,
        enroll_budget=enroll_budget,
        query_budget=query_budget,
    )
    _warn_about(parameters, dataset.schema.warning)
    if query_budget is None:
        _advise_budget(parameters, folder)
    profile = str(Cluster(folder).profile)
    if as_json:
        print_json({"profile": profile, "read": [dataset.summary], "parameters": parameters.flat()})
    else:
        print_table(f"Made {folder}", [], [*parameters.flat().items(), ("profile", profile)])
        say(f"Start it with: slsi cluster up {folder} --detach")


@data_options
@hash_options
def init_index(
    folder: ServerDir,
    *,
    like: Like,
    address: Public,
    listen: Listen = None,
    model: ScoreModel = None,
    must_agree: MustAgree = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """Two hosts, step 1: make the index server alone, and its public card."""
    dataset, parameters = _fit_sample(like, reading, hashing, model, must_agree)
    schema = dataset.schema.model_dump(mode="json")
    own = hosts.init_index(folder, parameters, schema, address, listen)
    _warn_about(parameters, dataset.schema.warning)
    _advise_budget(parameters, folder)
    step = "Send the card to the helper's operator, who runs `slsi cluster init-helper`."
    _show_cards(folder, own, None, step, as_json)


def init_helper(
    folder: ServerDir, card: PeerCard, address: Public, listen: Listen = None, as_json: Json = False
) -> None:
    """Two hosts, step 2: make the helper alone, with the parameters on the index server's card."""
    peer = Card.read(card)
    own = hosts.init_helper(folder, peer, address, listen)
    warn_about(own.parameters)
    if own.parameters.sealed or own.parameters.tables:  # elsewhere the helper may see no query
        _advise_budget(own.parameters, folder)
    _show_cards(folder, own, peer, _SEND_BACK, as_json)


def join(folder: ServerDir, card: PeerCard, as_json: Json = False) -> None:
    """Two hosts, step 3: take in the other server's card; and any later card of that server."""
    peer, server = Card.read(card), ServerFolder(folder)
    before = server.settings() if server.pid() else None
    own = hosts.join(server, peer)
    if before and before != server.settings():
        warn("restart the index server, so that it takes up the helper's new address or keys")
    start = f"Start it with: slsi cluster up {folder} --detach"
    _show_cards(folder, own, peer, _SEND_BACK if own.role is Role.HELPER else start, as_json)


def _fit_sample(
    like: Path,
    reading: DataOptions,
    hashing: dict[str, Any],
    model: str | None,
    must_agree: list[str] | None,
) -> tuple[Dataset, Parameters]:
    """Where no option settles how tables score rows of fields, the sample does, as in `link`."""
    options = hashing | {"model": model, "must_agree": split_names(must_agree or ())}
    dataset, parameters = fit(like, reading, options, public=True)
    if isinstance(parameters.family, TableFields) and not (
        model or must_agree or "family" in hashing
    ):
        rows = next(dataset.batches(2000)).records
        chosen, reason = choose_model([list(map(list, zip(*rows, strict=True)))])
        if chosen is COSINE:
            dataset, parameters = fit(like, reading, options | {"model": COSINE.name}, public=True)
            warn(
                f"the model is cosine, as {reason} (--model chooses), and tables find only rows "
                "that are nearly equal. For text that is worded differently, make a scan: --sealed "
                "--threshold 0.3 --release-scores in place of --tables, and give `slsi link` that "
                "threshold too"
            )
    say_how_read(dataset)
    return dataset, parameters


def _warn_about(parameters: Parameters, schema_warning: str | None) -> None:
    warn_about(parameters)
    if schema_warning:
        warn(schema_warning)


def _advise_budget(parameters: Parameters, folder: Path) -> None:
    if parameters.tables:
        warn(
            "with no query budget, a client can test a guess in every slot, without end; set one "
            f"with `slsi cluster budget {folder} --query-budget N`. It counts slots: a batch takes "
            "32 to 64 for each stored row, and a look-up 32 to 64 in all"
        )
        return
    if parameters.sealed:
        danger = "rebuild a record that it has found"
    elif not isinstance(parameters.family, TwoPartyFamily):
        danger = "read the whole fingerprint of a record that it has found"
    else:
        return
    warn(
        f"with no query budget, a client can {danger}, by walking to the threshold; set one with "
        f"`slsi cluster budget {folder} --query-budget N` (`slsi audit` finds N)"
    )


def _show_cards(folder: Path, own: Card, peer: Card | None, step: str, as_json: bool) -> None:
    file = str(ServerFolder(folder).card_file)
    digests = {card.role.value: card.digest for card in (own, peer) if card}
    if as_json:
        print_json({"card": file, "digests": digests, "parameters": own.parameters.flat()})
        return
    facts = [(f"digest of the {role} card", digest) for role, digest in digests.items()]
    rows = [*own.parameters.flat().items(), ("card", file), *facts]
    print_table(f"The {own.role} server in {folder}", [], rows)
    say(step)
