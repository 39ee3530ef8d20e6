"""The verdict for each kind of attacker, by what it has, and what was not tested against it."""

from typing import Any

from slsi.scripts.trials.attacking import Entry, is_lookup

ATTACKERS = {
    "nothing": "nothing",
    "public list": "a public list",
    "known records": "some records",
    "chosen inputs": "chosen inputs",
}
"""Each value of `Attack.needs`, and what such an attacker has."""
INHERENT = {
    "Neighbours": "which records are neighbours",
    "Members": "whether a record that it holds is enrolled",
    "Repeats": "when a query is repeated",
    "Opposites": "when two records are opposite",
}
WHO = {
    "index": "the index server",
    "index+client": "the index server with a client's profile",
    "helper": "the helper",
    "client": "a client",
}


def by_attacker(result: dict[str, Any]) -> list[dict[str, Any]]:
    """`level` is "leaks", "inherent", "none" or "not tested". Controls test no attacker."""
    own = [entry for entry in result["attacks"] if "same_as" not in entry]
    ran = [entry for entry in own if entry["party"] in WHO and not entry["control"]]
    skipped = [entry for entry in result["not_applicable"] if not entry.get("control")]
    return [
        _row(
            needs,
            "clients" in result,
            *([e for e in some if e.get("needs") == needs] for some in (ran, skipped)),
        )
        for needs in ATTACKERS
    ]


def by_design(entry: Entry, sealed: bool) -> bool:
    """A sealed server may learn nothing at all."""
    return is_lookup(entry) or (not sealed and entry["question"] in (*INHERENT, "OneItem"))


def _row(needs: str, sealed: bool, ran: list[Entry], skipped: list[Entry]) -> dict[str, Any]:
    leaks = [entry for entry in ran if entry["leaks"]]
    grave = [entry for entry in leaks if not by_design(entry, sealed)]
    if not ran:
        reasons = dict.fromkeys(entry["reason"] for entry in skipped)
        level, text = "not tested", f"Not tested: {'; '.join(reasons) or 'no such attack was run'}."
    elif grave:
        parties = ([entry for entry in grave if entry["party"] == party] for party in WHO)
        level, text = "leaks", " ".join(_told(max(own, key=_gravity)) for own in parties if own)
    elif leaks:
        level, text = "inherent", "Only what the design always gives away."
    else:
        level, text = "none", f"No better than guessing, in {_attacks(len(ran))}."
    if ran and skipped:
        text += f" Not tested: {', '.join(entry['name'] for entry in skipped)}."
    return {
        "needs": needs,
        "has": ATTACKERS[needs],
        "level": level,
        "text": text,
        "tested": [entry["name"] for entry in ran],
        "not_tested": [entry["name"] for entry in skipped],
    }


def _gravity(entry: Entry) -> tuple[bool, bool, float]:
    return entry["question"] == "Name", entry["question"] == "Rebuild", entry["gain"]


def _told(entry: Entry) -> str:
    who = WHO[entry["party"]].capitalize()
    if entry["question"] == "Name":
        return f"{who} names {percent(entry['score'])} of the listed records ({entry['name']})."
    does = {"Rebuild": "rebuilds records to", "RebuildAny": "rebuilds records of its choice to"}
    return f"{who} {does.get(entry['question'], 'reaches')} {figure(entry)} ({entry['name']})."


def _attacks(count: int) -> str:
    return f"{count} attack{'s' * (count != 1)}"


def gaps(rows: list[dict[str, Any]]) -> str:
    """A sentence on the kinds of attacker that no attack stood for; empty if there are none."""
    missing = [row["has"] for row in rows if row["level"] == "not tested"]
    return f"Not tested: an attacker with {', or with '.join(missing)}." if missing else ""


def figure(entry: Entry) -> str:
    return f"{entry['metric']} {entry['score']:z.3f}, where guessing gets {entry['baseline']:z.3f}"


def percent(value: float) -> str:
    """Rounding never turns some into none, or most into all."""
    if 0 < value < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < value < 1 else f"{value:.0%}"
