"""What any search must give away: which records are near each other."""

from slsi.clients.adversaries.base import Attack, Guess, Neighbours
from slsi.clients.adversaries.views import IndexView


class NeighbourGraph(Attack[IndexView, Neighbours]):
    name = "neighbour graph"
    party = "index"
    question = Neighbours
    needs = "nothing"
    summary = "Counts the equal bits of two stored fingerprints, as the search itself does."

    def guess(self, view: IndexView, question: Neighbours) -> Guess:
        return view.agreement(*view.stored[question.pairs.T])
