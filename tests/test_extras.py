import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(("python", "has_wheel"), [("3.11", True), ("3.13", True), ("3.14", False)])
def test_the_tests_ask_for_wordllama_only_where_it_has_a_wheel(python, has_wheel):
    lines = map(Requirement, PROJECT["optional-dependencies"]["test"])
    asked = (r for r in lines if not r.marker or r.marker.evaluate({"python_version": python}))
    assert any("text" in line.extras for line in asked) == has_wheel
