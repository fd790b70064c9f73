"""The study file's schema. Each stage reads one slice of it, and is cached by that slice."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from pmulab.measurements import sets

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
EstimatorName = Literal["wls", "linear", "hybrid"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ScadaSettings(Section):
    meters: str = "full"
    """"full", "none", or the path of a meter file."""
    voltage_sigma: Positive = sets.VOLTAGE_SIGMA_PU
    injection_sigma: Positive = sets.INJECTION_SIGMA_PU
    flow_sigma: Positive = sets.FLOW_SIGMA_PU


class PmuSettings(Section):
    magnitude_sigma: Positive = sets.PMU_MAGNITUDE_SIGMA_PU
    angle_sigma_deg: Positive = sets.PMU_ANGLE_SIGMA_DEG
