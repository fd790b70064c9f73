"""When the exact search runs out of time: any verified placement first, then better ones."""

import random
from collections import Counter, defaultdict
from collections.abc import Set
from dataclasses import replace

from pmulab.placement.model import Model
from pmulab.placement.search import Search
from pmulab.placement.sight import Sight
from pmulab.placement.solver import Deadline

_FIRST_REGION_BUSES = 1000
_SECONDS_PER_REGION = 3.0
_ROUNDS_PER_REGION = 10


def complete(search: Search, start: Set[int]) -> None:
    """Add PMUs to `start` greedily until it is accepted, or nothing that helps can be added."""
    covers = dict(search.model.covers)
    chosen = set(start)
    while _fill_covers(search.model, search.problem.cost, chosen):
        if search.accepts(frozenset(chosen)):
            break
    search.model.covers = covers  # Forts of a half-built placement are large, so they cut little.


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


def improve(search: Search, bound: float, deadline: Deadline) -> None:
    """Solve one region after another afresh, with the rest of the best placement held still."""
    sight, merit = search.problem.sight, search.problem.merit
    generator = random.Random(0)
    size = float(_FIRST_REGION_BUSES)
    visits = [0] * search.problem.bus_count
    while search.best and not deadline.passed and merit(search.best.chosen)[0] > bound:
        centre = min(
            generator.sample(range(len(visits)), min(20, len(visits))), key=visits.__getitem__
        )
        region = _region(sight, centre, round(size))
        for bus in region:
            visits[bus] += 1
        limit = Deadline(min(_SECONDS_PER_REGION, deadline.remaining_s))
        was_easy = _solve_region(search, search.best.chosen, region, limit)
        size = min(len(visits), size * 1.1 if was_easy else size * 0.8 + 2)


def _solve_region(search: Search, held: Set[int], region: Set[int], deadline: Deadline) -> bool:
    """Whether the region was solved to the end."""
    optimiser, model, owner = search.optimiser, search.model, search.problem.sight.owner
    merit = search.problem.merit
    outside = {choice for choice, bus in enumerate(owner) if bus not in region}
    local = replace(model, ones=model.ones | (outside & held), zeros=model.zeros | (outside - held))
    for _ in range(_ROUNDS_PER_REGION):
        ones, parts = search.reduce(local)
        answers = [optimiser.quick(part, deadline) for part in parts]
        answer = optimiser.joined(ones, answers)
        if answer.chosen is None or any(part.chosen is None for part in answers):
            break
        if merit(answer.chosen) > merit(held) or search.accepts(answer.chosen):
            return answer.is_cheapest and not deadline.passed
    return False


def _region(sight: Sight, centre: int, size: int) -> set[int]:
    """The `size` buses nearest to `centre`."""
    order, region = [centre], {centre}
    for bus in order:
        if len(order) >= size:
            break
        fresh = sorted(sight.circuits[bus].keys() - region)
        region.update(fresh)
        order += fresh
    return region
