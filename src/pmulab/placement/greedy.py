"""The last resort when time has run out: a placement that is merely valid."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from pmulab.placement.model import Model
from pmulab.placement.search import Search


def complete(search: Search, start: Iterable[int]) -> None:
    """Add PMUs to `start` greedily until it is accepted, or nothing that helps can be added."""
    chosen = set(start)
    while _fill_covers(search.model, search.problem.cost, chosen):
        if search.accepts(frozenset(chosen)):
            break


def _fill_covers(model: Model, cost: list[float], chosen: set[int]) -> bool:
    rows_with = defaultdict(list)
    for row in model.rows:
        for variable in row.terms:
            rows_with[variable].append(row)

    def fits(variable: int) -> bool:
        return variable not in model.zeros and all(
            row.terms[variable] + sum(row.terms[v] for v in row.terms if v in chosen) <= row.upper
            for row in rows_with[variable]
        )

    short = [cover for cover, need in model.covers.items() if len(cover & chosen) < need]
    wanted = Counter(variable for cover in short for variable in cover)
    for cover in sorted(short, key=len):
        while len(cover & chosen) < model.covers[cover]:
            if not (candidates := list(filter(fits, cover - chosen))):
                return False
            chosen.add(min(candidates, key=lambda v: (cost[v] / wanted[v], v)))
        wanted.subtract(cover)
    return True
