"""How to estimate. Light enough for the command line to import."""

import math
from dataclasses import dataclass

from pmulab.errors import InputError, suggest

DC_METHODS = ("dc", "dc-substitution", "dc-overwrite")
METHODS = ("wls", "hybrid", "linear", "two-stage", "lav", *DC_METHODS)


@dataclass(frozen=True)
class Options:
    method: str = "wls"
    taps: bool = False
    bad_data: bool = False
    zero_injection: bool = False
    constant_variance: float | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(
                f"there is no method '{self.method}'", remedy=suggest(self.method, METHODS)
            )
        if self.taps and self.method in ("two-stage", *DC_METHODS):
            raise InputError(
                f"the {self.method} method takes a linear step, so taps cannot be its states",
                remedy="Use the wls method.",
            )
        if self.constant_variance is not None:
            if self.method != "two-stage":
                raise InputError("a constant variance belongs to the two-stage method alone")
            if not (math.isfinite(self.constant_variance) and self.constant_variance > 0):
                raise InputError("the constant variance must be a positive number")
