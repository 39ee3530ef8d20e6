"""What an audit found, in plain words."""

from typing import Any

from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.parameters import Parameters
from slsi.scripts.audit.sweeps import NEAR_BASELINE

Entry = dict[str, Any]

_INHERENT = {
    "Neighbours": "which records are neighbours",
    "Members": "whether a record that it holds is enrolled",
    "Repeats": "when a query is repeated",
    "Opposites": "when two records are opposite",
}


def verdict(result: dict[str, Any], parameters: Parameters) -> dict[str, Any]:
    """`level` is "broken", "rebuilt", "partial", "inherent" or "none"."""
    leaks = [entry for entry in result["attacks"] if entry["leaks"] and not entry["control"]]
    level, headline = _headline(result, leaks)
    findings = [
        *_index_findings(result, [entry for entry in leaks if entry["party"] == "index"]),
        *_other_parties(result["attacks"]),
        _budget(result, parameters),
        _utility(result["utility"]),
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
    if any(entry["question"] not in _INHERENT for entry in leaks):
        return "partial", "No record was rebuilt, but more leaks than a search needs."
    if leaks:
        return "inherent", "These attacks found only what the design always gives away."
    return "none", "No attack beat guessing. That is evidence, and not a proof."


def _best(entries: list[Entry], question: str) -> Entry | None:
    asked = [entry for entry in entries if entry["question"] == question]
    return max(asked, key=lambda entry: entry["gain"], default=None)


def _figure(entry: Entry) -> str:
    return f"{entry['metric']} {entry['score']:.3f}, where guessing gets {entry['baseline']:.3f}"


def _index_findings(result: dict[str, Any], leaks: list[Entry]) -> list[str]:
    data, found = result["data"], []
    if entry := _best([e for e in leaks if e["chosen_inputs"]], "Rebuild"):
        found.append(
            f"With {result['budget']:,} chosen inputs, the index server rebuilds records to "
            f"{_figure(entry)} ({entry['name']})."
        )
    if entry := _best([e for e in leaks if not e["chosen_inputs"]], "Rebuild"):
        found.append(
            f"Knowing {data['known']:,} of the {data['enrolled']:,} records, it rebuilds the "
            f"others to {_figure(entry)} ({entry['name']})."
        )
    if entry := _best(leaks, "Sensitive"):
        found.append(f"It infers the column “{data['sensitive']}”: {_figure(entry)}.")
    if entry := _best(leaks, "Distant"):
        found.append(f"It tells closer non-neighbours from further ones: {_figure(entry)}.")
    if entry := _best(leaks, "Predict"):
        found.append(f"It learns the secret hash, and predicts {entry['score']:.0%} of its bits.")
    if entry := _best(result["attacks"], "OneItem"):
        found.append(
            f"One release has an epsilon of at least {entry['score']:.2f}; the family claims at "
            f"most {entry['claimed']:g}."
        )
    if inherent := [text for question, text in _INHERENT.items() if _best(leaks, question)]:
        found.append(f"By design, the index server sees {'; '.join(inherent)}.")
    return found


def _other_parties(attacks: list[Entry]) -> list[str]:
    found = []
    for party, who in (("client", "A client that sees only ids"), ("helper", "The helper alone")):
        if entry := _best([e for e in attacks if e["party"] == party], "Rebuild"):
            told = f"rebuilds records to {_figure(entry)}" if entry["leaks"] else None
            found.append(f"{who} {told or 'does no better than guessing'}.")
    if entry := _best([e for e in attacks if e["party"] == "colluding"], "Rebuild"):
        found.append(f"If the servers collude, they read the records: {_figure(entry)}.")
    return found


def _budget(result: dict[str, Any], parameters: Parameters) -> str:
    if "safe_budget" not in result or not result["by_budget"]:
        return ""
    if not isinstance(parameters.family, TwoPartyFamily):
        return "Budgets do not hold the index server back: this family's hash is public."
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
    return (
        f"The search returns {utility['recall']:.0%} of the true neighbours, and "
        f"{utility['precision'] or 0:.0%} of what it returns reaches the threshold."
    )
