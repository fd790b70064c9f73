"""Placements and audits, as plain data. Buses are the user's numbers."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Status = Literal["optimal", "feasible", "time-limit", "infeasible", "given"]


@dataclass(frozen=True)
class Wire:
    """A current channel: the PMU at `bus` reads this circuit to `to_bus`."""

    bus: int
    to_bus: int
    circuit: str


@dataclass(frozen=True)
class Step:
    """One more PMU, and where things stand once it is in."""

    bus: int
    observed: int | None = None
    """How many buses of the intact network are determined."""
    stage: int | None = None
    cost: float = 1.0
    predicted_error_pu: float | None = None
    """The root of the predicted mean squared voltage error, if accuracy is the objective."""
    gain_per_cost: float | None = None
    """Buses gained, or error removed, for each unit of cost; None for a PMU that is free."""


@dataclass(frozen=True)
class Failure:
    """A requirement that a placement misses, or that no placement can meet."""

    kind: str
    """"unobservable", "pmu-loss", "line-outage", "seen", "require", "forbid", ..."""
    reason: str
    buses: tuple[int, ...]
    """The buses that are not served."""
    pmu: int | None = None
    """The PMU that is lost."""
    line: Wire | None = None
    """The circuit that is out."""


@dataclass(frozen=True)
class Sensitivity:
    """How far each bus's voltage falls, on average, as the load rises."""

    ranking: tuple[int, ...]
    """Every bus that can hold a PMU, the most sensitive first."""
    index_pu: tuple[float, ...]
    """In the order of `ranking`."""
    load_scales: tuple[float, ...]
    """The load steps that were averaged."""
    failed_load_scales: tuple[float, ...]
    """Those whose power flow did not converge. They are left out."""


@dataclass(frozen=True, kw_only=True)
class Audit:
    observable: bool
    """Every requirement is met, through every outage that was asked for."""
    unobservable_buses: tuple[int, ...]
    """Undetermined in the intact network. A depth allows some."""
    failures: tuple[Failure, ...]
    cost: float | None
    """Of the new PMUs, when costs were given."""
    sori: int
    """The sum of `boi`; also called CSORI."""
    boi: dict[int, int]
    """For each bus, how many PMUs see it directly."""
    wired: tuple[Wire, ...] | None
    """The current channels, under a channel limit. None: each PMU reads all of its branches."""

    def to_json(self) -> dict[str, Any]:
        return _plain(self)


@dataclass(frozen=True, kw_only=True)
class Placement:
    status: Status
    """"time-limit" marks every result that more time might change."""
    requirement: str
    buses: tuple[int, ...] = ()
    """Every PMU, existing ones too."""
    count: int | None = None
    """None when there is no placement: the request is infeasible, or time ran out first."""
    cost: float | None = None
    """Of the new PMUs, when costs were given."""
    lower_bound: float | None = None
    """No placement has a lower `cost` or, without costs, a lower `count`."""
    gap: float | None = None
    """How far from the best possible this may be, as a fraction."""
    observed: int | None = None
    """How many buses are determined. For a budget: through every outage that was asked for."""
    upper_bound: int | None = None
    """For a coverage budget: no placement within it has more `observed`."""
    error_before_pu: float | None = None
    """For an accuracy budget: the predicted error with the SCADA meters and existing PMUs alone."""
    predicted_error_pu: float | None = None
    """For an accuracy budget: the root of the predicted mean squared voltage error."""
    optimal: bool = False
    verified: bool = False
    """The rank of the network's own equations confirms every requirement."""
    sori: int | None = None
    sori_optimal: bool = False
    """No placement as cheap has a higher SORI."""
    boi: dict[int, int] | None = None
    unobservable_buses: tuple[int, ...] = ()
    failures: tuple[Failure, ...] = ()
    zero_injection: bool = False
    """The placement relies on the zero-injection equations, so its estimators need them."""
    wired: tuple[Wire, ...] | None = None
    """The current channels, under a channel limit. None: each PMU reads all of its branches."""
    existing: tuple[int, ...] = ()
    sensitive_buses: tuple[int, ...] = ()
    """Those that were given a PMU for it, the most sensitive first."""
    sensitivity: Sensitivity | None = None
    steps: tuple[Step, ...] = ()
    """For a budget or a roll-out: the new PMUs, in the order to install them."""

    def to_json(self) -> dict[str, Any]:
        return _plain(self)


def _plain(result: Audit | Placement) -> dict[str, Any]:
    """Dictionaries, lists and scalars alone, so that it equals itself after a trip through JSON."""

    def convert(value: Any) -> Any:
        if isinstance(value, tuple):
            return [convert(item) for item in value]
        if isinstance(value, dict):
            return {str(key): convert(item) for key, item in value.items()}
        return value

    return {key: convert(value) for key, value in asdict(result).items()}
