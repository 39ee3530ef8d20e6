"""Runs a scenario's steps in order, and holds their outcomes against what was expected."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from slsi.proto.wire.cost import Cost
from slsi.protocol.errors import InputError, SlsiError
from slsi.scripts.common import watching
from slsi.scripts.scenarios.data import Source
from slsi.scripts.scenarios.naming import at
from slsi.scripts.scenarios.script import ERROR, Planned, Script
from slsi.scripts.scenarios.stage import Driver, Outcomes, Rehearsal, Stage


def run_script(
    script: Script, data: dict[str, Any], seed: int | None = None, out: Path | None = None
) -> tuple[dict[str, Any], Cost]:
    """`data` overrides keys of the scenario's `[data]`. An unexpected error ends the run."""
    file, total = script.file, Cost()
    seed = file.seed if seed is None else seed
    with at(script.name), at("data"):
        source = Source(**{**file.data, **data})
    result: dict[str, Any] = {"scenario": script.name, "checks": [], "steps": [], "timeline": []}
    with ExitStack() as stack:
        load = partial(source.load, seed=seed, folder=script.folder)
        stage = Stage(load, np.random.default_rng([seed, 1]), script.shapes, stack, out)
        with at(script.name):
            driver = script.driver(stage, file.parameters, file.parties)
            past = Rehearsal()
            for number, planned in enumerate(script.steps, 1):
                with at(f"step {number}"):
                    planned.step.check(driver)
                    if planned.error is None:
                        planned.step.rehearse(driver, past)
        result["pids"] = driver.start()
        start = perf_counter()
        advance = stack.enter_context(watching.stage(script.name, len(script.steps)))
        for number, planned in enumerate(script.steps, 1):
            stage.cost, began = Cost(), perf_counter()
            with at(f"{script.name}: step {number}"):
                outcomes, error = _attempt(planned, driver)
            stage.cost.seconds = perf_counter() - began
            total.add(stage.cost)
            which = {"step": number, "do": planned.do}
            result["steps"].append({**which, "seconds": stage.cost.seconds, "outcomes": outcomes})
            result["checks"] += [
                {**which, **check} for check in _checks(planned, outcomes, error, "file" in data)
            ]
            result["timeline"] += [
                {**which, "at": when - start, "from": sender, "to": to, "what": what, "bytes": size}
                for when, sender, to, what, size in stage.cost.timeline()
                if size
            ]
            advance(1)
            if error is not None and planned.error is None:
                break
    links = {link: shape.model_dump() for link, shape in script.shapes.items()}
    ok = all(check["ok"] for check in result["checks"])
    return {
        "ok": ok,
        **result,
        "cost": total.as_json(),
        "links": links,
        "files": stage.files,
    }, total


def _attempt(planned: Planned, driver: Driver) -> tuple[Outcomes, str | None]:
    try:
        return planned.step.run(driver), None
    except SlsiError as error:
        if isinstance(error, InputError) and planned.error is None:
            raise
        return {}, str(error)


def _checks(
    planned: Planned, outcomes: Outcomes, error: str | None, other_data: bool
) -> list[dict[str, Any]]:
    if planned.error is not None or error is not None:
        ok = planned.error is not None and error is not None and planned.error in error
        expected = "none" if planned.error is None else f"holds {planned.error!r}"
        return [{"name": ERROR, "expected": expected, "actual": error or "none", "ok": ok}]
    return [
        {
            "name": name,
            "expected": str(expectation),
            "actual": outcomes[name],
            "ok": bool(expectation.holds(outcomes[name])),
        }
        for name, expectation in planned.expect.items()
        if not (other_data and expectation.data_specific)
    ]
