"""Invented people, and the same people as another office would have typed them."""

from datetime import date, timedelta

from numpy.random import Generator

Person = dict[str, str]

_SYLLABLES = [start + end for start in "bdfghklmnprstvz" for end in ("a", "el", "in", "o", "ur")]
_ROADS = ("Street", "Road", "Lane", "Avenue")


def invent(count: int, rng: Generator) -> list[Person]:
    """Names, streets and towns recur, as real ones do. A person's id is the row's number."""

    def words(many: int, syllables: int) -> list[str]:
        return ["".join(rng.choice(_SYLLABLES, syllables)).title() for _ in range(many)]

    def one(choices: list[str] | tuple[str, ...]) -> str:
        return choices[rng.integers(len(choices))]

    given, surnames, streets, towns = words(150, 2), words(400, 3), words(200, 2), words(30, 3)
    return [
        {
            "id": str(row),
            "given_name": one(given),
            "surname": one(surnames),
            "born": (date(1935, 1, 1) + timedelta(int(rng.integers(25_000)))).isoformat(),
            "address": f"{rng.integers(1, 200)} {one(streets)} {one(_ROADS)}",
            "town": one(towns),
        }
        for row in range(count)
    ]


def retyped(person: Person, rng: Generator) -> Person:
    """Other headings, capitals and dates, a letter lost, and at times a gap or swapped names."""
    first, last, address = person["given_name"], person["surname"], person["address"]
    lost = rng.integers(len(last))
    last = last[:lost] + last[lost + 1 :]
    if rng.random() < 0.1:
        first, last = last, first
    return {
        "id": f"b{person['id']}",
        "first_name": first.upper(),
        "last_name": last.upper(),
        "date_of_birth": ".".join(reversed(person["born"].split("-"))),
        "street": address.replace("Street", "St.").replace("Road", "Rd."),
        "city": person["town"] * (rng.random() > 0.2),
    }
