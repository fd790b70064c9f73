"""What a placement is asked to do. Buses are the user's numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from pmulab.errors import InputError, abridge, raise_together, suggest
from pmulab.measurements.meters import Meters

Contingency = Literal["pmu-loss", "line-outage"]
Objective = Literal["accuracy", "coverage"]

TIME_LIMIT_S = 300.0


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """With nothing set: every bus is seen by a PMU. The requirements combine."""

    zero_injection: bool = False
    """Use Kirchhoff's current law at the buses with no load and no generator."""
    meters: Meters | None = None
    """Conventional meters that are already there."""
    survive: Sequence[Contingency] = ()
    """Stay observable through any one event of these kinds."""
    depth: int = 0
    """1: every branch has an observed end. N > 1: an observed bus is within N branches."""
    nested: bool = False
    """Choose each depth's PMUs among those of the depth before, from depth 1 on."""
    seen: int = 1
    """Above 1: how many PMUs must see each bus directly."""
    channels: int | None = None
    """How many branch currents one PMU can read."""
    require: Sequence[int] = ()
    forbid: Sequence[int] = ()
    existing: Sequence[int] = ()
    """PMUs already installed. They cost nothing and use none of the budget."""
    sensitive: int = 0
    """Require PMUs at this many of the buses whose voltage falls most under load."""
    costs: Mapping[int, float] | None = None
    """The cost of a PMU at each bus; 1 where none is given."""
    budget: int | None = None
    """Add at most this many PMUs, where they serve `objective` best."""
    objective: Objective = "accuracy"
    stages: Sequence[int] = ()
    """Roll the placement out so many PMUs at a time; the last stage takes the rest."""
    as_published: bool = False
    """Solve the papers' inequalities, which do not ensure observability, and audit the result."""

    def __post_init__(self) -> None:
        # Copied, so that an iterator is not used up by the checks, nor a list changed after them.
        for name in ("survive", "require", "forbid", "existing", "stages"):
            value = getattr(self, name)
            if isinstance(value, str) or not isinstance(value, Iterable):
                example = '["pmu-loss"]' if name == "survive" else "[2, 6]"
                raise InputError(f"{name} takes a list", remedy=f"Write it as in {example}.")
            object.__setattr__(self, name, tuple(value))
        # Conflicts are judged only among values that make sense.
        raise_together([*self._out_of_range(), *self._unknown_names()] or self._conflicts())

    @property
    def is_for_accuracy(self) -> bool:
        return self.budget is not None and self.objective == "accuracy"

    def _out_of_range(self) -> list[InputError]:
        floors = [
            ("depth", self.depth, 0),
            ("seen", self.seen, 1),
            ("channels", self.channels, 0),
            ("sensitive", self.sensitive, 0),
            ("budget", self.budget, 0),
            *(("each of stages", size, 1) for size in self.stages),
        ]
        problems = [
            InputError(f"{name} must be at least {floor}, not {value}")
            if isinstance(value, Integral)
            else InputError(f"{name} must be a whole number, not {value!r}")
            for name, value, floor in floors
            if value is not None and not (isinstance(value, Integral) and value >= floor)
        ]
        if unpriced := [
            bus for bus, cost in (self.costs or {}).items() if not 0 <= cost < math.inf
        ]:
            problems.append(InputError(f"bus {abridge(unpriced)} needs a finite cost of 0 or more"))
        return problems

    def _unknown_names(self) -> list[InputError]:
        names = [("event to survive", event, get_args(Contingency)) for event in self.survive]
        return [
            InputError(f"unknown {what} '{name}'", remedy=suggest(name, valid))
            for what, name, valid in [*names, ("objective", self.objective, get_args(Objective))]
            if name not in valid
        ]

    def _conflicts(self) -> list[InputError]:
        problems = []
        if both := sorted({*self.require} & {*self.forbid}):
            problems.append(InputError(f"bus {abridge(both)} is both required and forbidden"))
        if both := sorted({*self.existing} & {*self.forbid}):
            problems.append(InputError(f"bus {abridge(both)} has a PMU and is forbidden"))
        if self.nested and not self.depth:
            problems.append(InputError("nested needs a depth", remedy="Give a depth of 2 or more."))
        if self.objective == "coverage" and self.budget is None:
            remedy = "Give a budget, or leave the objective out to observe every bus."
            problems.append(InputError("the objective 'coverage' needs a budget", remedy=remedy))
        limits_sight = self.survive or self.depth or self.seen > 1 or self.channels is not None
        if self.is_for_accuracy and limits_sight:
            cause = "a budget for accuracy takes no survive, depth, seen or channels"
            problems.append(InputError(cause, remedy="Use the objective 'coverage'."))
        if self.stages and self.budget is not None:
            remedy = "A budget's steps already give the order to install in."
            problems.append(InputError("stages and budget do not combine", remedy=remedy))
        if self.as_published and (beyond := self._beyond_the_papers()):
            problems.append(InputError(f"the published inequalities do not cover {beyond}"))
        return problems

    def _beyond_the_papers(self) -> str:
        asked = {
            "PMU loss": "pmu-loss" in self.survive,
            "a depth above 1": self.depth > 1,
            "a depth with outages": self.depth and self.survive,
            "channels": self.channels is not None,
            "a budget": self.budget is not None,
            "stages": self.stages,
        }
        return " or ".join(name for name, applies in asked.items() if applies)

    def describe(self) -> str:
        """A short phrase for tables, such as "zero injection, PMU loss"."""
        phrases = {
            f"budget {self.budget} for {self.objective}": self.budget is not None,
            f"{'nested ' if self.nested else ''}depth {self.depth}": self.depth,
            "zero injection": self.zero_injection,
            "meters": self.meters is not None,
            "PMU loss": "pmu-loss" in self.survive,
            "line outage": "line-outage" in self.survive,
            f"seen {self.seen} times": self.seen > 1,
            f"{self.channels} channel{'s' * (self.channels != 1)}": self.channels is not None,
            f"{self.sensitive} sensitive": self.sensitive,
            f"{len(set(self.require))} required": len(self.require),
            f"{len(set(self.forbid))} forbidden": len(self.forbid),
            f"{len(set(self.existing))} existing": len(self.existing),
            "costs": self.costs is not None,
            "as published": self.as_published,
        }
        return ", ".join(phrase for phrase, applies in phrases.items() if applies) or "complete"
