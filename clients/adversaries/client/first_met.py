"""A client that has no victim in mind. Where few queries return anything, a mean hides this one."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, RebuildAny
from slsi.clients.adversaries.client.belief import Prior
from slsi.clients.adversaries.client.closing_in import (
    DecoyRanking,
    EdgeWalking,
    OneVictim,
    ScoreSolving,
)
from slsi.clients.adversaries.client.readings import Gauge, Reader, desk_of
from slsi.clients.adversaries.client.survey import Survey
from slsi.clients.adversaries.views import ClientView
from slsi.protocol.parameters import Parameters


class FirstMet(Attack[ClientView, RebuildAny]):
    name = "first met"
    party = "client"
    question = RebuildAny
    summary = "Shares one budget among a few records: whichever its first queries return."

    def guess(self, view: ClientView, question: RebuildAny) -> Guess:
        gauge = Gauge(view.parameters, view.space)
        reader, prior = Reader(desk_of(view), gauge), Prior(gauge)
        survey, method = Survey(gauge, view.rng, reader.desk.left), _method(view.parameters)
        met = survey.meet(reader, question.targets, question.count)
        rows = np.tile(view.space.mean, (question.count, 1))
        for row, target in enumerate(met):
            found = survey.readings(reader, target)
            own = prior.about(found.queries[-1])
            budget = reader.desk.left // (len(met) - row)
            rows[row] = method.rebuild(view, own, reader, target, found, budget)
        others = question.targets[~np.isin(question.targets, met)]
        return np.column_stack([[*met, *others][: question.count], rows])


def _method(parameters: Parameters) -> OneVictim:
    if parameters.release_scores:
        return ScoreSolving()
    return EdgeWalking() if parameters.sealed else DecoyRanking()
