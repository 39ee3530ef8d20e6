"""What a job returns."""

import reprlib
from typing import Any


class Result:
    """Its attributes are the keys of what the job's command prints with `--json`."""

    def __init__(self, **keys: Any) -> None:
        vars(self).update(keys)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"this result has no {name!r}; it has {', '.join(self.as_json())}")

    def __getitem__(self, name: str) -> Any:
        return self.as_json()[name]

    def __repr__(self) -> str:
        shown = (f"{name}={reprlib.repr(value)}" for name, value in self.as_json().items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}
