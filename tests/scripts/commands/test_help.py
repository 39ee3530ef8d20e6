import re

import pytest
from typer.testing import CliRunner

from slsi.scripts.commands.main import build


@pytest.mark.parametrize("words", ["", "enroll", "cluster", "cluster init", "cluster restore"])
def test_help_shows_no_python_type(words):
    words = words.split()
    done = CliRunner().invoke(build(words[0] if words else None), [*words, "--help"])
    assert done.exit_code == 0 and "Show this message" in done.output
    assert not re.findall(r"<(?:bool|str|int|float|path|list)|list\[", done.output)
