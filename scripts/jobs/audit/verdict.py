"""What an audit found, in plain words."""

from typing import Any

from slsi.clients.adversaries.index.watching.sensitive_column import SensitiveColumn
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.parameters import Parameters
from slsi.scripts.trials.sweeps import NEAR_BASELINE

Entry = dict[str, Any]

_ALIKE = 0.99
"""Guessing that scores this much leaves an attack no room to show a leak."""
_INHERENT = {
    "Neighbours": "which records are neighbours",
    "Members": "whether a record that it holds is enrolled",
    "Repeats": "when a query is repeated",
    "Opposites": "when two records are opposite",
}


def verdict(result: dict[str, Any], parameters: Parameters) -> dict[str, Any]:
    """`level` is "broken", "rebuilt", "partial", "inconclusive", "inherent" or "none"."""
    leaks = [entry for entry in result["attacks"] if entry["leaks"] and not entry["control"]]
    level, headline = _headline(result, [entry for entry in leaks if entry["party"] != "colluding"])
    findings = [
        *_index_findings(result, [entry for entry in leaks if entry["party"] == "index"]),
        _sensitive(result),
        *_other_parties(result["attacks"]),
        _budget(result, parameters),
        _utility(result["utility"]),
        "" if parameters.separates else "These parameters let unrelated records match as well.",
    ]
    return {"level": level, "headline": headline, "findings": [text for text in findings if text]}


def _headline(result: dict[str, Any], leaks: list[Entry]) -> tuple[str, str]:
    if failed := result["failed_controls"]:
        return "broken", (
            f"Do not rely on this audit: a control failed ({', '.join(failed)}). Run it again "
            "with another seed; if it fails again, the system or the audit has a bug."
        )
    if best := _best(leaks, "Rebuild"):
        who = "client" if best["party"] == "client" else f"{best['party']} server"
        if best["gain"] >= 0.5:
            return "rebuilt", f"A curious {who} can rebuild these records."
        return "partial", f"A curious {who} learns part of each record."
    if any(e["question"] == "Rebuild" and e["baseline"] >= _ALIKE for e in result["attacks"]):
        return "inconclusive", (
            "No verdict: these records are so alike that guessing already rebuilds them. Remove "
            "copies, or try --standardize."
        )
    if any(entry["question"] not in (*_INHERENT, "OneItem") for entry in leaks):
        return "partial", "No attack rebuilt the records, but more leaks than a search needs."
    if leaks:
        return "inherent", "These attacks found only what the design always gives away."
    return "none", "No attack beat guessing. That is evidence, and not a proof."


def _best(entries: list[Entry], question: str) -> Entry | None:
    asked = [entry for entry in entries if entry["question"] == question]
    return max(asked, key=lambda entry: entry["gain"], default=None)


def _figure(entry: Entry) -> str:
    return f"{entry['metric']} {entry['score']:z.3f}, where guessing gets {entry['baseline']:z.3f}"


def _index_findings(result: dict[str, Any], leaks: list[Entry]) -> list[str]:
    data, found = result["data"], []
    if entry := _best([e for e in leaks if e["probes"]], "Rebuild"):
        each = " for each record" if entry["per_record"] else ""
        found.append(
            f"With {entry['probes']:,} chosen inputs{each}, the index server rebuilds records to "
            f"{_figure(entry)} ({entry['name']})."
        )
    if entry := _best([e for e in leaks if not e["probes"]], "Rebuild"):
        found.append(
            f"Knowing {data['known']:,} of the {data['enrolled']:,} records, the index server "
            f"rebuilds the others to {_figure(entry)} ({entry['name']})."
        )
    if entry := _best(leaks, "Distant"):
        found.append(f"The index server tells near non-neighbours from far ones: {_figure(entry)}.")
    if entry := _best(leaks, "Predict"):
        found.append(
            f"The index server predicts {_share(entry['score'])} of the secret hash's bits, where "
            f"guessing gets {_share(entry['baseline'])}."
        )
    if entry := _best(result["attacks"], "OneItem"):
        found.append(
            f"One release has an epsilon of at least {entry['score']:.2f}; the family claims at "
            f"most {entry['claimed']:g}."
        )
    if inherent := [text for question, text in _INHERENT.items() if _best(leaks, question)]:
        found.append(f"By design, the index server sees {'; '.join(inherent)}.")
    return found


def _sensitive(result: dict[str, Any]) -> str:
    """A column that the user asked about gets an answer, even if it is that there is none."""
    if not result["data"]["sensitive"]:
        return ""
    column = f"the column “{result['data']['sensitive']}”"
    asked = [entry for entry in result["attacks"] if entry["party"] == "index"]
    if entry := _best([e for e in asked if e["leaks"]], "Sensitive") or _best(asked, "Sensitive"):
        does = "infers" if entry["leaks"] else "is not shown to infer"
        return f"The index server {does} {column}: {_figure(entry)}."
    reasons = [e["reason"] for e in result["not_applicable"] if e["name"] == SensitiveColumn.name]
    why = reasons[0] if reasons else f"the attack “{SensitiveColumn.name}” was not run"
    return f"Whether {column} leaks was not tested: {why}."


def _other_parties(attacks: list[Entry]) -> list[str]:
    found = []
    for party, who in (("client", "A client that sees only ids"), ("helper", "The helper alone")):
        if entry := _best([e for e in attacks if e["party"] == party], "Rebuild"):
            told = f"rebuilds records to {_figure(entry)}" if entry["leaks"] else None
            found.append(f"{who} {told or 'is not shown to beat guessing'}.")
    if entry := _best([e for e in attacks if e["party"] == "colluding"], "Rebuild"):
        found.append(f"If the servers collude, they read the records: {_figure(entry)}.")
    return found


def _budget(result: dict[str, Any], parameters: Parameters) -> str:
    if not isinstance(parameters.family, TwoPartyFamily):
        return (
            "This family's hash is public, so no budget holds a real index server to the "
            f"{result['budget']:,} chosen inputs of this audit."
        )
    if not result["budget"]:
        return "No chosen inputs were allowed, so the strongest attacks did not run."
    if not result.get("by_budget"):
        return ""
    safe, near = (
        result["safe_budget"],
        f"within {NEAR_BASELINE:.0%} of the way from guessing to exact",
    )
    if not safe:
        least = min(point["budget"] for point in result["by_budget"])
        return f"No budget tried, not even {least} inputs, holds the chosen-input attacks {near}."
    return (
        f"A budget of {safe:,} inputs a client, enrolments and queries together, holds the "
        f"chosen-input attacks {near}. It does nothing against known records."
    )


def _utility(utility: dict[str, Any]) -> str:
    if utility["recall"] is None:
        return "No held-out query has a true neighbour at this threshold, so recall is unmeasured."
    if utility["precision"] is None:
        return "The search returns nothing, and so none of the true neighbours."
    return (
        f"The search returns {_share(utility['recall'])} of the true neighbours, and "
        f"{_share(utility['precision'])} of what it returns reaches the threshold."
    )


def _share(value: float) -> str:
    """Rounding never turns some into none, or most into all."""
    if 0 < value < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < value < 1 else f"{value:.0%}"
