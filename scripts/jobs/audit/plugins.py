"""Loads a user's own adversaries."""

import inspect
import os
import runpy
import typing
from collections.abc import Iterable
from pathlib import Path

from slsi.clients.adversaries import ATTACKS, Attack, Rebuild
from slsi.clients.adversaries.base import Needs, Party
from slsi.protocol.errors import InputError
from slsi.scripts.trials.attacking import AttackType
from slsi.scripts.trials.questions import QUESTIONS

_MODULE = "slsi_plugin"


def load_attacks(given: Iterable[str | os.PathLike[str] | AttackType]) -> list[AttackType]:
    """Each is an attack, or a Python file that is run for the attacks that it defines."""
    attacks: dict[str, AttackType] = {}
    for one in given:
        where = f" in {one}" if isinstance(one, str | os.PathLike) else ""
        for attack in _load(Path(one)) if isinstance(one, str | os.PathLike) else [one]:
            if not (inspect.isclass(attack) and issubclass(attack, Attack)):
                raise InputError(f"{attack!r:.40} is neither a file nor a subclass of Attack")
            if problem := _problem(attack):
                raise InputError(f"the attack {attack.__name__}{where} {problem}")
            if attacks.setdefault(attack.name, attack) is not attack:
                raise InputError(
                    f"there is a second attack named {attack.name!r}{where}; rename it"
                )
    return list(attacks.values())


def _load(path: Path) -> list[AttackType]:
    try:
        names = runpy.run_path(str(path), run_name=_MODULE)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load attacks from {path}: {error!r}") from None
    attacks = [
        value
        for value in names.values()
        if inspect.isclass(value) and issubclass(value, Attack) and value.__module__ == _MODULE
    ]
    if not attacks:
        raise InputError(f"{path} defines no subclass of slsi.clients.adversaries.Attack")
    return attacks


def _problem(attack: AttackType) -> str | None:
    missing = [n for n in ("name", "party", "question", "summary") if not hasattr(attack, n)]
    if missing or inspect.isabstract(attack):
        return f"lacks {', '.join(missing) or 'the method guess'}"
    if attack.name in ATTACKS:
        return f"has the name of a built-in attack, {attack.name!r}"
    if attack.party not in typing.get_args(Party):
        return f"needs a party among {', '.join(typing.get_args(Party))}"
    if attack.question not in QUESTIONS:
        return f"needs a question among {', '.join(kind.__name__ for kind in QUESTIONS)}"
    if attack.needs not in typing.get_args(Needs):
        return f"must say that it needs one of: {', '.join(typing.get_args(Needs))}"
    if attack.victims is not None and (attack.question is not Rebuild or attack.victims < 2):
        return "may set victims only for Rebuild, and to 2 or more"
    return None
