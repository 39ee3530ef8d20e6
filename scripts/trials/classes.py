"""A sensitive column as a few classes that an attacker could be scored on."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from slsi.clients.adversaries.views import Numbers

_MOST_CLASSES, _LEAST_MEMBERS = 12, 20
_MISSING = {"", "na", "n/a", "nan", "none", "null", "?"}


def as_classes(cells: Sequence[object]) -> Numbers:
    """Numbers with many values become quartiles. Missing and rare values get the class -1."""
    texts = [str(cell).strip() for cell in cells]
    counts = Counter(text for text in texts if text.lower() not in _MISSING)
    if len(counts) > _MOST_CLASSES and (numbers := _numbers(counts)):
        values = np.array([numbers.get(text, np.nan) for text in texts])
        cuts = np.unique(np.nanquantile(values, [0.25, 0.5, 0.75]))
        return as_classes(
            np.where(np.isnan(values), np.nan, np.searchsorted(cuts, values)).tolist()
        )
    common = [text for text, n in counts.most_common(_MOST_CLASSES) if n >= _LEAST_MEMBERS]
    return np.array([common.index(text) if text in common else -1 for text in texts], np.int64)


def _numbers(texts: Counter[str]) -> dict[str, float]:
    try:
        return {text: float(text) for text in texts}
    except ValueError:
        return {}
