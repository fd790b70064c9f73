"""Requirements resolved on one network: positions in place of bus numbers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pmulab.errors import InputError, abridge
from pmulab.network.model import Network
from pmulab.placement.equations import Equations
from pmulab.placement.requirements import Requirements
from pmulab.placement.sight import Sight


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    requirements: Requirements
    sight: Sight
    equations: Equations
    existing: frozenset[int]
    required: frozenset[int]
    """With the existing PMUs and the sensitive buses."""
    forbidden: frozenset[int]
    """With the star points."""
    sensitive_buses: tuple[int, ...]

    @classmethod
    def of(cls, network: Network, requirements: Requirements) -> Self:
        existing = sites(network, requirements.existing)
        sensitive_buses: tuple[int, ...] = ()
        forbidden = network.positions(requirements.forbid).tolist()
        return cls(
            network,
            requirements,
            Sight(network, requirements.channels, "line-outage" in requirements.survive),
            Equations.of(network, requirements.zero_injection, requirements.meters),
            existing,
            existing | sites(network, [*requirements.require, *sensitive_buses]),
            frozenset(forbidden + np.flatnonzero(network.buses.is_star_point).tolist()),
            sensitive_buses,
        )

    @property
    def bus_count(self) -> int:
        return len(self.network.buses)

    def numbers(self, buses: Iterable[int]) -> tuple[int, ...]:
        return self.network.numbers(np.fromiter(buses, dtype=np.int64))

    @cached_property
    def cost(self) -> list[float]:
        """Of each choice. Wires and existing PMUs are free."""
        cost = np.zeros(len(self.sight))
        cost[: self.bus_count] = 1
        prices = self.requirements.costs or {}
        cost[self.network.positions(prices)] = list(prices.values())
        cost[list(self.existing)] = 0
        return list(cost.tolist())

    @cached_property
    def redundancy(self) -> list[int]:
        """What each choice adds to the SORI."""
        is_star_point = self.network.buses.is_star_point.tolist()
        return [sum(not is_star_point[bus] for bus in seen) for seen in self.sight.sees]

    @cached_property
    def groups(self) -> dict[int, list[frozenset[int]]]:
        """Sets of buses of which one must be determined, each filed under one of its buses."""
        neighbours, depth = self.sight.circuits, self.requirements.depth
        groups = defaultdict(list)
        for bus in range(self.bus_count):
            if depth == 1 and neighbours[bus]:
                groups[bus] = [frozenset((bus, far)) for far in neighbours[bus] if far > bus]
            else:
                groups[bus] = [frozenset(within(neighbours, bus, depth))]
        return groups

    def groups_inside(self, buses: Set[int]) -> Iterator[tuple[int, frozenset[int]]]:
        """The groups that go unserved if `buses` are undetermined, and the bus of each."""
        for bus in sorted(buses):
            if self.requirements.depth:
                yield from ((bus, group) for group in self.groups[bus] if group <= buses)
            else:
                yield bus, frozenset((bus,))


def within(neighbours: Sequence[Iterable[int]], start: int, steps: int) -> set[int]:
    reached = edge = {start}
    for _ in range(steps):
        edge = {far for near in edge for far in neighbours[near]} - reached
        if not edge:
            break
        reached = reached | edge
    return reached


def sites(network: Network, numbers: Iterable[int]) -> frozenset[int]:
    """The positions of buses that are to hold a PMU."""
    positions = network.positions(numbers)
    if stars := network.numbers(positions[network.buses.is_star_point[positions]]):
        raise InputError(
            f"bus {abridge(stars)} is the star point of a three-winding transformer",
            remedy="Put the PMU at one of the transformer's terminals.",
        )
    return frozenset(positions.tolist())
