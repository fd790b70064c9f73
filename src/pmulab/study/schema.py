"""A whole study file. docs/study-file.md describes each key, and a test keeps the two equal."""

from collections import Counter
from collections.abc import Hashable
from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, Field, StrictInt, model_validator

from pmulab.study.case import SOURCES
from pmulab.study.placement import PlacementSettings
from pmulab.study.settings import (
    DcSettings,
    EstimatorName,
    NoiseSettings,
    PmuSettings,
    Positive,
    ScadaSettings,
    Section,
)

Item = TypeVar("Item", bound=Hashable)


def _each_once(items: tuple[Item, ...]) -> tuple[Item, ...]:
    for item, count in Counter(items).items():
        if count > 1:
            raise ValueError(f"{item!r} is listed more than once")
    return items


Distinct = Annotated[tuple[Item, ...], AfterValidator(_each_once)]
Text = Annotated[str, Field(min_length=1)]


class PowerFlowSettings(Section):
    q_limits: bool = False
    redispatch: bool = True
    """Generation follows `load_scale`. Otherwise the slack supplies the whole difference."""


class SweepSettings(Section):
    noise_scale: Distinct[Positive] = Field(default=(1.0,), min_length=1)
    load_scale: Distinct[Positive] = Field(default=(1.0,), min_length=1)


class Study(Section):
    name: Text
    """Loading fills in the file's stem."""
    seed: StrictInt = Field(default=1, ge=0, lt=2**63)
    trials: StrictInt = Field(default=1000, ge=1)
    networks: Distinct[Text] = ()
    estimators: Distinct[EstimatorName] = ("wls", "linear", "hybrid")
    include: Distinct[Text] = ()
    """Other studies, whose rows join this one's tables."""
    queries: Distinct[Text] = ()
    """Paths of `.sql` files to add to the report."""
    powerflow: PowerFlowSettings = PowerFlowSettings()
    scada: ScadaSettings = ScadaSettings()
    pmu: PmuSettings = PmuSettings()
    noise: NoiseSettings = NoiseSettings()
    dc: DcSettings = DcSettings()
    sweep: SweepSettings = SweepSettings()
    placement: tuple[PlacementSettings, ...] = (
        PlacementSettings(name="none", buses=()),
        PlacementSettings(name="minimum"),
    )

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not self.networks and not self.include:
            raise ValueError('networks is missing or empty. Add, for one: networks = ["ieee14"]')
        if self.dc.readings == "model" and not all(SOURCES[name].dc for name in self.estimators):
            raise ValueError('dc.readings = "model" suits the DC estimators alone. List only those')
        return self
