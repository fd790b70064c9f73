"""Solve, verify, cut, and solve again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from pmulab.placement.constraints import REQUIREMENTS, Constraint, guard, in_sight
from pmulab.placement.examination import Examination
from pmulab.placement.model import Model
from pmulab.placement.problem import Problem
from pmulab.placement.solver import Deadline, Program, Row, solve


@dataclass(frozen=True)
class Found:
    chosen: frozenset[int] | None
    bound: float
    optimal: bool
    sori_optimal: bool


def cheapest(
    problem: Problem, deadline: Deadline, constraints: Sequence[Constraint] = REQUIREMENTS
) -> Found:
    model = Model(len(problem.sight))
    for constraint in constraints:
        constraint(model, problem)
    scale = sum(problem.redundancy) + 1
    cost = {c: scale * problem.cost[c] - problem.redundancy[c] for c in range(model.size)}
    while True:
        outcome = solve(Program(cost, _rows(model)), deadline)
        if outcome.chosen is None:
            return Found(None, outcome.bound, False, False)
        shortfalls = list(Examination(problem, outcome.chosen).shortfalls())
        if not shortfalls:
            bound = sum(problem.cost[c] for c in outcome.chosen) if outcome.proven else 0
            return Found(outcome.chosen, bound, outcome.proven, outcome.proven)
        for blindness, unserved in shortfalls:
            forts = list(blindness.null_space.forts())
            if problem.requirements.depth:
                forts = [blindness.undetermined for _ in unserved[:1]]
            for fort in forts:
                if blindness.line_out is None:
                    guard(model, problem, fort)
                else:
                    in_sight(model, problem, fort, blindness.line_out)


def _rows(model: Model) -> list[Row]:
    rows = [Row(dict.fromkeys(cover, 1), count) for cover, count in model.covers.items()]
    rows += [Row({c: 1}, 1) for c in model.ones] + [Row({c: 1}, upper=0) for c in model.zeros]
    helpers, key = defaultdict(list), model.size
    for equation in model.equations:
        rows.append(Row(dict.fromkeys(range(key, key + len(equation)), 1), upper=1))
        for bus in equation:
            helpers[bus].append(key)
            key += 1
    rows += [Row(dict.fromkeys([*w, *helpers[bus]], 1), 1) for bus, w in model.unknowns.items()]
    return rows + model.rows
