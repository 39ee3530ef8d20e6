"""Folders that keep superseded and deleted rows, so that only a log tells which files count."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from slsi.protocol.errors import InputError

_DELTA = "Delta Lake"
_MARKS = {
    "_delta_log": _DELTA,
    ".hoodie": "Hudi",
    "metadata/*.metadata.json*": "Iceberg",
    "snapshot/snapshot-[0-9]*": "Paimon",
}
_HARMLESS = {"columnMapping", "deletionVectors", "timestampNtz", "vacuumProtocolCheck"}
_HARMLESS |= {"variantType"}
"""Features of Delta Lake that change no row, or that are looked for one by one."""


def current_files(folder: Path, names: list[str], notes: list[str]) -> list[str]:
    """Those of the folder's files that still count. It may hold a table, or be a part of one."""
    folder = folder.resolve()
    dropped: set[str] = set()
    for root in sorted({parent for name in names for parent in (folder / name).parents}):
        kind = next((kind for mark, kind in _MARKS.items() if any(root.glob(mark))), None)
        if kind == _DELTA:
            version, live = _delta_files(root)
            notes.append(f"{_DELTA}, by its log at version {version}")
            inside = {name for name in names if (folder / name).is_relative_to(root)}
            dropped |= {name for name in inside if folder / name not in live}
        elif kind:
            raise _refusal(root, kind, "only its log tells which rows are current")
    if len(dropped) == len(names):
        raise InputError(f"{folder} is empty: the log of its table lists none of its files")
    return [name for name in names if name not in dropped]


def _refusal(root: Path, kind: str, cause: str) -> InputError:
    return InputError(
        f"{root} is a table of {kind}, and {cause}; load it with a library for {kind}, and "
        "pass the frame or save it as Parquet"
    )


def _delta_files(root: Path) -> tuple[int, set[Path]]:
    live: dict[str, Any] = {}
    state: dict[str, Any] = {"protocol": {}, "metaData": {}}
    version, steps = _delta_steps(root)
    for actions in map(list, map(_actions, steps)):
        for action in actions:
            state.update({part: action[part] for part in state if action.get(part)})
            if removed := action.get("remove"):
                live.pop(unquote(removed["path"]), None)
        live.update({unquote(a["add"]["path"]): a["add"] for a in actions if a.get("add")})
    settings = dict(state["metaData"].get("configuration") or {})
    if features := sorted(set(state["protocol"].get("readerFeatures") or ()) - _HARMLESS):
        raise _refusal(root, _DELTA, f"it uses the feature {features[0]!r:.60}")
    if settings.get("delta.columnMapping.mode", "none") != "none":
        raise _refusal(root, _DELTA, "it uses column mapping")
    if any(added.get("deletionVector") for added in live.values()):
        raise _refusal(root, _DELTA, "deletion vectors hide some of its rows")
    for name in live:
        if Path(name).is_absolute() or ".." in Path(name).parts or not (root / name).is_file():
            raise _refusal(root, _DELTA, f"its log lists {name!r:.80}, which is not in the folder")
    return version, {root / name for name in live}


def _delta_steps(root: Path) -> tuple[int, list[Path]]:
    """The newest version, and the last checkpoint and later commits that lead to it."""
    commits: dict[int, Path] = {}
    checkpoints: dict[int, Path] = {}
    newest = 0
    for path in (root / "_delta_log").iterdir():
        if found := re.fullmatch(r"(\d{20})\.(json|checkpoint\..+)", path.name):
            newest = max(newest, version := int(found[1]))
            if found[2] in ("json", "checkpoint.parquet"):
                (commits if found[2] == "json" else checkpoints)[version] = path
    start = max(checkpoints, default=-1)
    later = sorted(version for version in commits if version > start)
    if len(later) != newest - start:
        raise _refusal(root, _DELTA, "its log lacks a commit, or has a checkpoint in parts")
    first = [checkpoints[start]] if checkpoints else []
    return newest, first + [commits[version] for version in later]


def _actions(path: Path) -> Iterator[dict[str, Any]]:
    if path.suffix == ".json":
        yield from map(json.loads, filter(bytes.strip, path.read_bytes().splitlines()))
        return
    from pyarrow import parquet

    wanted = ["add.path", "add.deletionVector", "protocol", "metaData.configuration"]
    for batch in parquet.ParquetFile(path).iter_batches(columns=wanted, use_threads=False):
        yield from batch.to_pylist()
