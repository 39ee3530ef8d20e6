"""Pins a release: `python tests/support/pin.py COMMIT` writes tests/released/COMMIT.json.

The commit is exported, and `offer.py` describes it by running the commit's own code.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]


def output(*command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, **options).stdout


def pin(commit):
    name = output("git", "rev-parse", "--short=7", f"{commit}^{{commit}}", cwd=TESTS, text=True)
    file = TESTS / "released" / f"{name.strip()}.json"
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder)
        output("tar", "-x", "-C", tree, input=output("git", "archive", commit, cwd=TESTS.parent))
        # Without this file slsi is a namespace package, and an installed slsi takes its place.
        (tree / ".dev/slsi/__init__.py").touch()
        env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (tree / ".dev", TESTS)))}
        file.write_bytes(output(sys.executable, "-P", "-m", "support.offer", tree, env=env))
    return file


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(f"Wrote {pin(sys.argv[1])}")
