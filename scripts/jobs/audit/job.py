"""The audit as a function: from a user's data to the report."""

import html
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from slsi.clients.adversaries import ATTACKS
from slsi.clients.reading import Data
from slsi.scripts.common.files import draw_records, fit, make_folder, warn_about
from slsi.scripts.common.watching import Progress, warn, watched
from slsi.scripts.jobs.audit.advice import advise
from slsi.scripts.jobs.audit.listing import read_list
from slsi.scripts.jobs.audit.plugins import load_attacks
from slsi.scripts.jobs.audit.report import page, write_report
from slsi.scripts.jobs.audit.run import Audit, Plan, run_audit
from slsi.scripts.jobs.audit.sealed import run_sealed_audit
from slsi.scripts.jobs.audit.tables import run_tables_audit
from slsi.scripts.jobs.choosing.table_trials import Source, TableTrials
from slsi.scripts.jobs.choosing.workload import Workload, check_expected
from slsi.scripts.jobs.keywords import share, split_options, whole
from slsi.scripts.jobs.result import Result
from slsi.scripts.trials.attacking import AttackType, leakage
from slsi.scripts.trials.sample import LEAST_RECORDS
from slsi.scripts.trials.sweeps import MOST_PROBES

Plugin = str | os.PathLike[str] | AttackType
MOST_KEYS = 100


class Report(Result):
    """An audit's figures. A notebook shows its page."""

    def __init__(self, done: Audit) -> None:
        super().__init__(**done.result)
        self._audit = done

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html and report.json."""
        make_folder(Path(folder))
        write_report(self._audit, Path(folder))

    def _repr_html_(self) -> str:
        """In a frame, so that the page's style stays out of the notebook."""
        return (
            f'<iframe sandbox title="slsi audit" srcdoc="{html.escape(page(self._audit))}" '
            'style="width: 100%; height: 48rem; border: 0"></iframe>'
        )


def audit(
    records: Data,
    *,
    out: str | os.PathLike[str] | None = None,
    sensitive: str | None = None,
    probes: int = Plan.budget,
    known: float = Plan.known_share,
    auxiliary: Data | None = None,
    keys: int = Plan.keys,
    max_records: int = Plan.most_records,
    attack: Plugin | Iterable[Plugin] = (),
    sweeps: bool = True,
    quick: bool = False,
    lookup: bool = False,
    expected_records: int | None = None,
    expected_queries: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    command: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Run a real cluster on `records`, attack it, and report what each party learns.

    The keywords are the flags of `slsi audit`. `command` is what the report says made it.
    """
    mine = [attack] if isinstance(attack, str | os.PathLike | type) else attack
    plan = Plan(
        seed=whole("seed", seed, 0),
        budget=whole("probes", probes, 0, MOST_PROBES),
        known_share=share("known", known),
        most_records=whole("max_records", max_records, LEAST_RECORDS),
        attacks=[*ATTACKS.values(), *load_attacks(mine)],
        sweeps=sweeps and not quick,
        quick=quick,
        scheduler=scheduler,
        keys=whole("keys", keys, 1, MOST_KEYS),
    )
    check_expected(expected_records, expected_queries)
    hashing, reading = split_options(options)
    if lookup:
        hashing = {"tables": True, **hashing, "allow_lookups": True}
    with watched(progress) as warnings:
        dataset, parameters = fit(records, reading, hashing)
        drawn = draw_records(dataset, parameters.family.check, max_records, seed, sensitive)
        read = [dataset.summary]
        if auxiliary is not None:
            family = parameters.family
            opened, listed = read_list(
                auxiliary, reading, dataset, family, drawn, max_records, seed
            )
            plan = replace(plan, auxiliary=listed)
            read.append(opened.summary)
        if (parameters.sealed or parameters.tables) and plan.keys > 1:
            warn("--keys varies the key of fingerprints, and is ignored for sealed search")
            plan = replace(plan, keys=1)
        if out is not None:
            make_folder(Path(out))
        warn_about(parameters)
        for caution in parameters.family.cautions_for(drawn.records):
            warn(caution)
        column = (sensitive, drawn.column) if sensitive else None
        run = run_sealed_audit if parameters.sealed else run_audit
        run = run_tables_audit if parameters.tables else run
        done = run(parameters, drawn.records, plan, drawn.ids, column)
        size = Workload.of(drawn.total, reading.fields, expected_records, expected_queries)
        with threadpool_limits(1):
            source = Source(records, reading, dataset, drawn)
            tables = TableTrials.like(parameters, tuple(hashing), source, size, seed)
            advice = advise(done, plan, tuple(hashing), size, tables)
    done.result["leakage"] = leakage(done.result["attacks"])
    done.result["client_leakage"] = leakage(done.result["attacks"], ["client"])
    done.result["advice"] = advice
    done.result["data"]["records"] = drawn.total
    done.result["data"]["public_list"] = done.world.sample.public.facts
    done.result["read"] = read
    done.result["warnings"] = warnings
    if command:
        done.result["command"] = command
    report = Report(done)
    if out is not None:
        report.write(out)
    return report
