"""A client that sees only lists of ids. A record lies amid the queries that return it."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, NotApplicable, Rebuild
from slsi.clients.adversaries.views import ClientView

_ROUNDS = 4


class CuriousClient(Attack[ClientView, Rebuild]):
    name = "curious client"
    party = "client"
    question = Rebuild
    chosen_inputs = True
    summary = "Averages the queries that return an id, then asks again near that average."

    def guess(self, view: ClientView, question: Rebuild) -> Guess:
        space, each = view.space, view.search.left // _ROUNDS
        if not each:
            raise NotApplicable(f"it needs a budget of {_ROUNDS} queries or more")
        place = {int(target): row for row, target in enumerate(question.targets)}
        guesses = np.tile(space.mean, (len(place), 1))
        weights = np.full(len(place), 1e-3)
        found: set[int] = set()
        for round_ in range(_ROUNDS):
            inputs = space.typical(view.rng, each)
            if found:  # later rounds go back to the records found, and still look for others
                centres = guesses[view.rng.choice(sorted(found), each * 3 // 4)]
                inputs[: len(centres)] = space.around(view.rng, centres, 0.5)
            for query, results in zip(inputs, view.search(inputs), strict=True):
                for rank, number in enumerate(results):
                    if (row := place.get(int(number))) is not None:
                        weight = (1 + round_) / (1 + rank)
                        weights[row] += weight
                        guesses[row] += weight / weights[row] * (query - guesses[row])
                        found.add(row)
        return guesses
