"""The integer program of a placement, as its constraint functions write it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pmulab.placement.equations import Equation
from pmulab.placement.solver import Row


@dataclass
class Model:
    """Constraints on yes-or-no variables. The first variables are the choices of `Sight`."""

    size: int
    ones: set[int] = field(default_factory=set)
    zeros: set[int] = field(default_factory=set)
    covers: dict[frozenset[int], int] = field(default_factory=dict)
    """For sets of variables, how many of each must be chosen."""
    rows: list[Row] = field(default_factory=list)
    unknowns: dict[int, frozenset[int]] = field(default_factory=dict)
    """Buses that `equations` must determine unless they are seen, and the choices that see them."""
    equations: list[Equation] = field(default_factory=list)

    def new_variable(self) -> int:
        self.size += 1
        return self.size - 1

    def at_least(self, count: int, variables: Iterable[int]) -> None:
        variables = frozenset(variables)
        self.covers[variables] = max(count, self.covers.get(variables, 0))

    def between(
        self, terms: Mapping[int, float], lower: float = -math.inf, upper: float = math.inf
    ) -> None:
        """Keep a weighted sum of variables within bounds."""
        self.rows.append(Row(terms, lower, upper))
