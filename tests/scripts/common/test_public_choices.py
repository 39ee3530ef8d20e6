"""What `fit` publishes for a private family, and what it says of records that lie far apart."""

import numpy as np
import pytest

from slsi.clients.reading import DataOptions, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.families import FAMILIES
from slsi.protocol.families.universal import SAFE_STEPS, Universal
from slsi.protocol.keys import Key
from slsi.scripts.common.files import CheckedFile, fit

BUDGET = {"epsilon": 8, "min_size": 2, "bits": 64}
FORMS = {
    "sets.jsonl": "[1, 2]\n[1, 2, 3, 4]\n[3, 4, 5, 6, 7, {}]\n",
    "weights.svm": "1 1:0.5 2:2\n0 3:1 4:2 {}:3\n",
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("family", [name for name in FAMILIES if name.startswith("dp-")])
def test_one_item_changes_nothing_public(tmp_path, family, name):
    published, file = [], tmp_path / name
    for item in (9, 77_777):
        file.write_text(FORMS[name].format(item))
        dataset, parameters = fit(file, DataOptions(), {"family": family, **BUDGET}, public=True)
        published.append((dataset.schema, parameters))
    assert published[0] == published[1]
    again = open_data(file, schema=published[0][0], want=parameters.family.measure.kind)
    assert CheckedFile.check(again, parameters.family).rows == FORMS[name].count("\n")


def test_a_universe_that_is_given_or_a_matrix_width_stays(tmp_path):
    (file := tmp_path / "sets.jsonl").write_text(FORMS["sets.jsonl"].format(9))
    options = {"family": "dp-oph-re", **BUDGET}
    assert fit(file, DataOptions(), options)[1].family.universe is None
    assert fit(file, DataOptions(), {**options, "universe": 500})[1].family.universe == 500
    assert fit(np.ones((3, 70)), DataOptions(), options)[1].family.universe == 70


def test_categories_are_published_only_from_a_made_up_sample(tmp_path):
    (file := tmp_path / "people.csv").write_text("town,pet\n" + "Ely,cat\nRye,dog\n" * 9)
    options = {"family": "dp-mh", **BUDGET}
    with pytest.raises(InputError, match=r"no noise.*made-up"):
        fit(file, DataOptions(), options, public=True)
    assert fit(file, DataOptions(publish_rare=True), options, public=True)[0].schema.dim == 4


def test_the_universal_embedding_warns_where_far_records_can_collide():
    family, keys = Universal(dim=2, step=1, bits=64), [Key.generate() for _ in range(40)]

    def collisions(records):
        return sum(np.array_equal(*family.hash(records, key)) for key in keys)

    near, far = (np.array([[-steps] * 2, [steps] * 2], float) for steps in (SAFE_STEPS, 4096))
    assert collisions(far) and "same fingerprint" in family.cautions_for(far)[0]
    assert not collisions(near) and not family.cautions_for(near)
    assert family.cautions_for(near + 1)
