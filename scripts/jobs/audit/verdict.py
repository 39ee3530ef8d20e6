"""What an audit found, in plain words."""

from typing import Any

from slsi.clients.adversaries.index.watching.sensitive_column import SensitiveColumn
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.parameters import Parameters
from slsi.scripts.jobs.audit.coverage import (
    INHERENT,
    WHO,
    by_attacker,
    by_design,
    figure,
    gaps,
    percent,
)
from slsi.scripts.trials.attacking import INDEX, SERVERS, Entry
from slsi.scripts.trials.sweeps import NEAR_BASELINE

_ALIKE = 0.99
"""Guessing that scores this much leaves an attack no room to show a leak."""


def verdict(result: dict[str, Any], parameters: Parameters) -> dict[str, Any]:
    """`level` is "broken", "rebuilt", "partial", "inconclusive", "inherent" or "none"."""
    result = {**result, "attacks": distinct(result["attacks"])}
    leaks = [entry for entry in result["attacks"] if entry["leaks"] and not entry["control"]]
    level, headline = _headline(result, [entry for entry in leaks if entry["party"] != "colluding"])
    attackers = by_attacker(result)
    skipped = any(row["not_tested"] and not row["tested"] for row in attackers)
    if skipped and level in ("inherent", "none"):
        level, headline = "inconclusive", f"No full verdict. {headline}"
    stored = [entry for entry in result["attacks"] if not entry.get("of_lookups")]
    findings = [
        _named(stored),
        *_index_findings(result, [e for e in leaks if e["party"] == "index" and e in stored]),
        *_with_profile([e for e in leaks if e["party"] == "index+client" and e in stored]),
        *result.get("findings", []),
        _sensitive(result),
        *_other_parties(result["attacks"], parameters.release_scores),
        *map(_sealed_client, result.get("clients", [])),
        _budget(result, parameters),
        _utility(result["utility"]),
        ""
        if "clients" in result or parameters.separates
        else "These parameters let unrelated records match as well.",
        _keys(result, parameters),
        "A quick audit's leakage is a lower bound." * result.get("quick", False),
    ]
    return {
        "level": level,
        "headline": f"{headline} {gaps(attackers)}".strip(),
        "findings": [text for text in findings if text],
        "by_attacker": attackers,
    }


def distinct(attacks: list[Entry]) -> list[Entry]:
    """Without those that repeat another, because a client's profile adds nothing to it."""
    return [entry for entry in attacks if "same_as" not in entry]


def _headline(result: dict[str, Any], leaks: list[Entry]) -> tuple[str, str]:
    if failed := result["failed_controls"]:
        return "broken", (
            f"Do not rely on this audit: a control failed ({', '.join(failed)}). Run it again "
            "with another seed; if it fails again, the system or the audit has a bug."
        )
    lookups = [entry for entry in leaks if entry.get("of_lookups")]
    servers = [entry for entry in leaks if entry["party"] != "client" and entry not in lookups]
    if "clients" in result and servers:
        return "broken", (
            "A sealed server learnt what it must not "
            f"({'; '.join(entry['name'] for entry in servers)}). Chance does that in under "
            f"{result['false_alarm']:.0%} of audits; if it happens again, do not use this build."
        )
    best, named = _best(servers, "Rebuild"), _best(servers, "Name")
    if not best or best["gain"] < 0.5:
        best = _best(leaks, "Rebuild")
    told = []
    if best:
        who = WHO[best["party"]].split(maxsplit=1)[1]  # without its article
        does = "can rebuild these records" if best["gain"] >= 0.5 else "learns part of each record"
        told.append(f"A curious {who} {does}.")
    if (not best or best["gain"] < 0.5) and (few := _best(leaks, "RebuildAny")):
        does = "can rebuild" if few["gain"] >= 0.5 else "learns part of"
        told.append(f"A curious client {does} some records: those that its queries meet.")
    if field := _best(leaks, "OneField"):
        told.append("A client that knows a person's other fields can find the one that it lacks.")
    if named:
        told.append(
            f"With a public list, {WHO[named['party']]} names {percent(named['score'])} of the "
            "records on it."
        )
    if asked := _best(lookups, "Name"):
        told.append(
            f"From look-ups and a public list, {WHO[asked['party']]} names "
            f"{percent(asked['score'])} of the queries on it."
        )
    if told and "clients" in result and not servers:
        told.insert(0, f"Neither server's attacks{' on records' * bool(lookups)} beat guessing.")
    if told:
        most = max((entry["gain"] for entry in (best, named, field, asked) if entry), default=0)
        return "rebuilt" if most >= 0.5 else "partial", " ".join(told)
    if any(e["question"] == "Rebuild" and e["baseline"] >= _ALIKE for e in result["attacks"]):
        return "inconclusive", (
            "No verdict: these records are so alike that guessing already rebuilds them. Remove "
            "copies, or try --standardize."
        )
    if not all(entry in lookups or by_design(entry, "clients" in result) for entry in leaks):
        return "partial", "No attack rebuilt the records, but more leaks than a search needs."
    if lookups:
        return "inherent", "These attacks found only what look-ups show: which queries are alike."
    if leaks:
        return "inherent", "These attacks found only what the design always gives away."
    return "none", "No attack beat guessing. That is evidence, and not a proof."


def _best(entries: list[Entry], question: str) -> Entry | None:
    asked = [entry for entry in entries if entry["question"] == question]
    return max(asked, key=lambda entry: entry["gain"], default=None)


def _named(attacks: list[Entry]) -> str:
    """The share of the people who are named is given even where it is no more than chance."""
    asked = [entry for entry in attacks if entry["party"] in SERVERS and not entry["control"]]
    entry = _best([e for e in asked if e["leaks"]], "Name") or _best(asked, "Name")
    if not entry:
        return ""
    return (
        f"Of the people or things that are both enrolled and on the public list, {entry['name']} "
        f"names {entry['score']:.1%} rightly, where guessing names {entry['baseline']:.1%}"
        f"{'' if entry['leaks'] else ': that could be chance'}."
    )


def _keys(result: dict[str, Any], parameters: Parameters) -> str:
    if parameters.sealed or parameters.tables:
        return ""
    if (keys := result.get("keys", 1)) > 1:
        return f"Scores are means over {keys} keys, and the intervals cover the choice of key."
    return (
        "The intervals do not cover the choice of key, which moves scores by some hundredths and "
        "at times by more; with --keys 5 they do."
    )


def _index_findings(result: dict[str, Any], leaks: list[Entry]) -> list[str]:
    data, found = result["data"], []
    if entry := _best([e for e in leaks if e["probes"]], "Rebuild"):
        each = " for each record" if entry["per_record"] else ""
        found.append(
            f"With {entry['probes']:,} chosen inputs{each}, the index server rebuilds records to "
            f"{figure(entry)} ({entry['name']})."
        )
    if entry := _best([e for e in leaks if e["needs"] == "public list"], "Rebuild"):
        found.append(
            f"With a public list, the index server rebuilds records to {figure(entry)} "
            f"({entry['name']})."
        )
    if entry := _best([e for e in leaks if e["needs"] == "known records"], "Rebuild"):
        found.append(
            f"Knowing {data['known']:,} of the {data['enrolled']:,} records, the index server "
            f"rebuilds the others to {figure(entry)} ({entry['name']})."
        )
    if entry := _best(leaks, "Distant"):
        found.append(f"The index server tells near non-neighbours from far ones: {figure(entry)}.")
    if entry := _best(leaks, "Predict"):
        found.append(
            f"The index server predicts {percent(entry['score'])} of the secret hash's bits, where "
            f"guessing gets {percent(entry['baseline'])}."
        )
    if entry := _best(result["attacks"], "OneItem"):
        found.append(
            f"One release has an epsilon of at least {entry['score']:.2f}; the family claims at "
            f"most {entry['claimed']:g}."
        )
    if inherent := [text for question, text in INHERENT.items() if _best(leaks, question)]:
        why = "Though sealed" if "clients" in result else "By design"
        found.append(f"{why}, the index server sees {'; '.join(inherent)}.")
    return found


def _with_profile(leaks: list[Entry]) -> list[str]:
    who, found = WHO["index+client"].capitalize(), []
    if entry := _best(leaks, "Rebuild"):
        found.append(f"{who} rebuilds records to {figure(entry)} ({entry['name']}).")
    if entry := _best(leaks, "Predict"):
        found.append(f"{who} predicts {percent(entry['score'])} of the secret hash's bits.")
    return found


def _sensitive(result: dict[str, Any]) -> str:
    """A column that the user asked about gets an answer, even if it is that there is none."""
    if not result["data"]["sensitive"]:
        return ""
    column = f"the column “{result['data']['sensitive']}”"
    asked = [entry for entry in result["attacks"] if entry["party"] in INDEX]
    if entry := _best([e for e in asked if e["leaks"]], "Sensitive") or _best(asked, "Sensitive"):
        does = "infers" if entry["leaks"] else "is not shown to infer"
        return f"The index server {does} {column}: {figure(entry)}."
    reasons = [e["reason"] for e in result["not_applicable"] if e["name"] == SensitiveColumn.name]
    why = reasons[0] if reasons else f"the attack “{SensitiveColumn.name}” was not run"
    return f"Whether {column} leaks was not tested: {why}."


def _other_parties(attacks: list[Entry], scores: bool) -> list[str]:
    found, client = [], f"A client that sees {'scores' if scores else 'only ids'}"
    for party, who in (("client", client), ("helper", "The helper alone")):
        own = [entry for entry in attacks if entry["party"] == party]
        if entry := _best([e for e in own if e["leaks"]], "Rebuild") or _best(own, "Rebuild"):
            told = f"rebuilds records to {figure(entry)}" if entry["leaks"] else None
            found.append(f"{who} {told or 'is not shown to beat guessing'}.")
    clients = [entry for entry in attacks if entry["party"] == "client" and entry["leaks"]]
    if entry := _best(clients, "RebuildAny"):
        found.append(
            f"With {entry['probes']:,} inputs, a client rebuilds {entry['trials']} records of its "
            f"choice to {figure(entry)}."
        )
    if entry := _best(clients, "Name"):
        found.append(
            f"By design, a client finds the ids of records that it holds: with {entry['probes']:,} "
            f"queries, {percent(entry['score'])} of those on the public list."
        )
    if entry := _best([e for e in attacks if e["party"] == "colluding"], "Rebuild"):
        found.append(f"If the servers collude, they read the records: {figure(entry)}.")
    return found


def _sealed_client(case: dict[str, Any]) -> str:
    who = f"{'With' if case['scores'] else 'Without'} --release-scores, a client"
    if not case["best"]:
        return f"{who}'s attacks were not tested."
    last, safe = case["best"][-1], case["safe_budget"]
    holds = f"{safe:,} inputs hold it" if safe else "no budget tried holds it"
    return (
        f"{who} with {last['budget']:,} inputs reaches {figure(last)} ({last['name']}); {holds} "
        "near guessing."
    )


def _budget(result: dict[str, Any], parameters: Parameters) -> str:
    if parameters.tables:  # their audit words its own budgets, in slots
        return ""
    if not parameters.sealed and not isinstance(parameters.family, TwoPartyFamily):
        return (
            "This family's hash is public, so no budget holds a real index server to the "
            f"{result['budget']:,} chosen inputs of this audit."
        )
    if not result["budget"]:
        return "No chosen inputs were allowed, so the strongest attacks did not run."
    if parameters.sealed or not result.get("by_budget"):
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
        f"chosen-input attacks {near}. It does nothing against a server that has known records "
        "or a public list."
    )


def _utility(utility: dict[str, Any]) -> str:
    if utility["recall"] is None:
        return "No held-out query has a true neighbour at this threshold, so recall is unmeasured."
    if utility["precision"] is None:
        return "The search returns nothing, and so none of the true neighbours."
    cut = utility.get("cut_short") and (
        f" The audit asked for {utility['top']} results, and {utility['cut_short']} of its "
        f"{utility['queries']} queries have more neighbours, which count as missed."
    )
    return (
        f"The search returns {percent(utility['recall'])} of the true neighbours, and "
        f"{percent(utility['precision'])} of what it returns reaches the threshold.{cut or ''}"
    )
