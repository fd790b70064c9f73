"""The entry points: find a placement, or judge one."""

from collections.abc import Iterable, Set
from dataclasses import replace

from pmulab.network.model import Network
from pmulab.placement.audit import audit
from pmulab.placement.problem import Problem, sites
from pmulab.placement.requirements import TIME_LIMIT_S, Requirements
from pmulab.placement.results import Placement, Status
from pmulab.placement.search import cheapest
from pmulab.placement.solver import Deadline


def place(
    network: Network,
    requirements: Requirements | None = None,
    *,
    time_limit_s: float = TIME_LIMIT_S,
) -> Placement:
    """The cheapest placement that meets `requirements`, and of those the most redundant."""
    problem = Problem.of(network, requirements or Requirements())
    found = cheapest(problem, Deadline(time_limit_s))
    if found.chosen is None:
        return Placement(status="infeasible", requirement=problem.requirements.describe())
    placement = describe(problem, found.chosen, "optimal" if found.sori_optimal else "time-limit")
    return replace(
        placement,
        lower_bound=round(found.bound) + len(problem.existing),
        optimal=found.optimal,
        sori_optimal=found.sori_optimal,
    )


def given_placement(
    network: Network, buses: Iterable[int], requirements: Requirements | None = None
) -> Placement:
    """PMUs at `buses`. It is `verified` if it meets `requirements`."""
    problem = Problem.of(network, requirements or Requirements())
    return describe(problem, sites(network, buses) | problem.existing, "given")


def describe(problem: Problem, chosen: Set[int], status: Status) -> Placement:
    """Audit the choices afresh, and put the result in the user's terms."""
    verdict, requirements = audit(problem, chosen), problem.requirements
    buses = problem.numbers(problem.sight.pmus(chosen))
    return Placement(
        status=status,
        requirement=requirements.describe(),
        buses=buses,
        count=len(buses),
        cost=None if requirements.costs is None else sum(problem.cost[c] for c in chosen),
        verified=verdict.observable,
        sori=verdict.sori,
        boi=verdict.boi,
        unobservable_buses=verdict.unobservable_buses,
        failures=verdict.failures,
        zero_injection=requirements.zero_injection,
        wired=verdict.wired,
        existing=problem.numbers(problem.existing),
        sensitive_buses=problem.sensitive_buses,
    )
