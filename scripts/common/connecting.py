"""A client whose warnings reach whoever watches the job, once of each kind."""

import os
import re
from typing import Any

from slsi.clients import Client
from slsi.clients.taking import ONLY_NONZERO
from slsi.scripts.common.watching import warn


def job_client(profile: str | os.PathLike[str], fitted: bool = False, **options: Any) -> Client:
    """A file goes in many calls, whose warnings differ only in their figures.

    If the records were `fitted`, `files.fit` has said how a matrix is read as sets.
    """
    told = {_kind(ONLY_NONZERO)} if fitted else set()

    def tell(text: str) -> None:
        if _kind(text) not in told:
            told.add(_kind(text))
            warn(text)

    return Client(profile, warn=tell, **options)


def _kind(text: str) -> str:
    return re.sub(r"\d[\d,.]*", "", text)
