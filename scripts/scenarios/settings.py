"""The `[parameters]` table, completed from the data."""

from typing import Any

import numpy as np

from slsi.protocol.families import family_type
from slsi.protocol.families.sketches.private import PrivateFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.sets import as_weighted_sets
from slsi.scripts.common.files import options_with, typical_radius, warn_about
from slsi.scripts.common.watching import warn
from slsi.scripts.scenarios.naming import at
from slsi.scripts.scenarios.stage import Data, Stage

_RADIUS_SAMPLE = 2000


def parameters_and_data(stage: Stage, table: dict[str, Any]) -> tuple[Parameters, Data]:
    """`table` names its family."""
    with at("parameters"):
        kind = family_type(str(table["family"]), table.get("sealed"), table.get("tables"))
    measure, data = kind.measure, stage.load(kind.measure.kind)
    # A matrix's width is its format. The dim of lists is their largest item, which is private.
    secret = issubclass(kind, PrivateFamily) and data.dim_from_items
    options = options_with(kind, None if secret else data.dim, table)
    if measure.kind == "fields":
        options["fields"] = len(data.records[0])
    if measure.is_distance and not {"radius", "threshold"} & set(options):
        options["radius"] = typical_radius(data.records[:_RADIUS_SAMPLE], measure)
    if "reach" in kind.model_fields and "reach" not in options:
        longest = float(np.nan_to_num(np.linalg.norm(data.records, axis=1), posinf=0).max())
        options["reach"] = float(f"{1.1 * longest:.2g}") or 1.0  # the queries are records too
    if "min_size" in kind.model_fields and "min_size" not in options:
        data = stage.load(measure.kind, check=as_weighted_sets)
        options["min_size"] = int(as_weighted_sets(data.records).sizes.min())
        warn(f"min_size = {options['min_size']} is from the data; a real one has to be public")
    with at("parameters"):
        parameters = Parameters.choose(**options)
    warn_about(parameters)
    return parameters, stage.load(measure.kind, check=parameters.family.check)
