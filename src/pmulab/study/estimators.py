"""The estimators that a study can name, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pmulab.arrays import Bools, Complexes, Floats, Sparse
from pmulab.estimation.batch import BatchEstimator, Solutions
from pmulab.estimation.covariance import polar_sigmas, selected_covariance
from pmulab.estimation.equations import Equations
from pmulab.estimation.observability import undetermined_nodes
from pmulab.measurements.meters import Meters
from pmulab.network.model import Network
from pmulab.study.case import Case
from pmulab.study.dc import Dc
from pmulab.study.settings import EstimatorName

_SOURCES_PER_SOLVE = 64


@dataclass(frozen=True, eq=False)
class Setup:
    """All that an estimator may know. The true state is not part of it."""

    network: Network
    meters: Meters
    case: Case
    first_readings: Floats


class Estimator(Protocol):
    @property
    def degrees_of_freedom(self) -> int | None:
        """None where the objective has no chi-square distribution."""

    def undetermined(self) -> Bools: ...

    def estimate(self, readings: Floats) -> Solutions:
        """`readings` is meters by trials."""

    def sigmas(self, voltage: Complexes, shared: Sparse) -> tuple[Floats | None, Floats] | None:
        """Predicted magnitude and angle sigmas at a state, with the errors of `Noise.shared`."""


class LeastSquares:
    """`wls`, `linear` and `hybrid` differ only in the meters that they are given."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.equations = Equations.for_network(
            setup.network,
            setup.meters,
            setup.first_readings,
            zero_injection=setup.case.equipment.zero_injection,
        )

    @property
    def degrees_of_freedom(self) -> int | None:
        return self.equations.degrees_of_freedom

    def undetermined(self) -> Bools:
        return undetermined_nodes(self.equations)

    def estimate(self, readings: Floats) -> Solutions:
        return self._batch.estimate(readings)

    def sigmas(self, voltage: Complexes, shared: Sparse) -> tuple[Floats, Floats] | None:
        gain = self.equations.gain(voltage)
        vm_variance, va_variance = np.square(polar_sigmas(selected_covariance(gain), voltage))
        # The estimator does not know of shared errors, so each passes through it and adds on.
        truth = self.setup.first_readings[:, None]
        for first in range(0, shared.shape[1], _SOURCES_PER_SOLVE):
            moved = truth + shared[:, first : first + _SOURCES_PER_SOLVE].toarray()
            step = gain.step(self.equations.values(moved) - self.equations.values(truth))
            turned = (step[::2] + 1j * step[1::2]) / voltage[:, None]
            vm_variance += np.sum(turned.real**2, axis=1) * np.abs(voltage) ** 2
            va_variance += np.sum(turned.imag**2, axis=1)
        return np.sqrt(vm_variance), np.sqrt(va_variance)

    @cached_property
    def _batch(self) -> BatchEstimator:
        return BatchEstimator(self.equations, self.setup.first_readings)


def _dc(setup: Setup) -> Estimator:
    return Dc(setup.network, setup.meters, setup.case)


ESTIMATORS: dict[EstimatorName, Callable[[Setup], Estimator]] = {
    "wls": LeastSquares,
    "linear": LeastSquares,
    "hybrid": LeastSquares,
    "dc": _dc,
    "dc-substitution": _dc,
    "dc-overwrite": _dc,
}
