"""The base of every validated setting, so that a bad one is always reported the same way."""

import difflib
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from slsi.protocol.errors import InputError


class Model(BaseModel):
    """Frozen, with no unknown keys. Bad values raise `InputError`, naming the key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            known = list(type(self).model_fields)
            raise InputError("; ".join(_explain(e, known) for e in error.errors())) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return type(self)(**{**dict(self), **changes})


def _explain(error: Any, known: list[str]) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key, known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"known: {', '.join(known)}"
        return f"unknown setting {key!r} ({hint})"
    if error["type"] == "missing":
        return f"the setting {key!r} is missing"
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
    return f"{key}: {error['msg'][0].lower()}{error['msg'][1:]}, not {error['input']!r:.60}"
