import numpy as np
import pytest

from slsi.scripts.common.files import Answers
from slsi.scripts.jobs.linkage.run import Run


def search_in_the_clear(run, top):
    """What the servers would answer, with equal scores in a random order as theirs are."""
    stored, asking = run.enrolled.dataset.load(), run.asking.dataset.load()
    scores = run.parameters.family.measure.between(asking.records, stored.records)
    answers, order = Answers(asking.ids, scores=[]), np.random.default_rng(0).permutation
    for row in scores:
        best = sorted(order(len(row)), key=lambda place, row=row: -row[place])[:top]
        best = [place for place in best if row[place] >= run.parameters.threshold - 1e-6]
        answers.results.append([stored.ids[place] for place in best])
        answers.scores.append([float(row[place]) for place in best])
    return answers


@pytest.fixture
def clear(monkeypatch):
    monkeypatch.setattr(Run, "search", search_in_the_clear)
