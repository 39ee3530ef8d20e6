"""What only an audit of sealed tables has to say, in plain words."""

from typing import Any

from slsi.scripts.jobs.audit.coverage import figure
from slsi.scripts.trials.attacking import Entry

_OF_LOOKUPS = {
    "repeated look-ups": "Either server sees when a look-up is repeated",
    "neighbour graph of look-ups": "Either server sees which look-ups resemble each other",
    "graph matching of look-ups": "With a public list, either server names what is looked up",
    "dictionary, with a client's profile": (
        "With a public list and a client's profile, a server names what is looked up"
    ),
}
_OF_CLIENTS = {
    "the tables of a match": "The tables in which a match met tell an honest querier how it agrees",
    "one unknown field": "A client that knows all of a person's fields but one reads that one",
}


def findings(result: dict[str, Any]) -> list[str]:
    leaks = {entry["name"]: entry for entry in result["attacks"] if entry["leaks"]}
    told = _OF_LOOKUPS | _OF_CLIENTS
    found = [f"{text}: {figure(leaks[name])}." for name, text in told.items() if name in leaks]
    size = result["tables"]
    found.append(
        f"Budgets count slots. On these {result['data']['enrolled']:,} records an honest batch "
        f"takes {size['batch_slots']:,}, and a look-up {size['lookup_slots']:,}."
    )
    return [*found, *map(_stopped, result["budgets"])]


def _stopped(row: Entry) -> str:
    attack, last, slots = f"“{row['name']}”", row["at_a_batch"], row["stopped_by"]
    got = figure(last)
    if read := last.get("rows_read"):
        got += f", and most cells of {read:,} of the {last['trials']:,} rows marked"
    if row["allows_a_batch"]:
        return f"A budget that allows one batch holds {attack} near guessing: {got}."
    each = " for each victim" * row["per_record"]
    holds = f"A budget of {slots:,} slots{each}" if slots else "No budget that allows a look-up"
    return f"{holds} holds {attack} near guessing. With the slots of one batch it gets {got}."


def method(result: dict[str, Any]) -> list[str]:
    live, size = result["live"], result["tables"]
    caught = "".join(
        f" A run broken on purpose, with {run['name']}, was {'not ' * (not run['caught'])}caught."
        for run in result["broken_runs"]
    )
    told = [
        f"Two live servers stored {size['tables']} tables of {size['slots']:,} slots, and answered "
        "two batches. Each server's attacks got its share of every stored slot and of every query "
        f"slot, the padded answers, and the frames of {live['framed_slots']:,} slots. They were "
        "also told a slot that holds each record, which no real server knows.",
        "Each attack stands beside a control: a server's on the same run with no pads, one on "
        f"look-ups on random slots, and a client's with no answers.{caught}",
        "A client's slots went to the clear reference, which gave the live results for "
        f"{live['equal_searches']:,} of {live['checked_searches']:,} queries. Its attacks use no "
        "scores, and its chosen inputs are counted in slots.",
    ]
    if size["lookups"]:
        told.append(
            f"{live['lookups']:,} of the enrolled records were also looked up, and both servers "
            "recorded the same slots. The more look-ups a server sees, the more it can name."
        )
    return told
