"""Damped Gauss-Newton on one snapshot: the plain estimator that the batch is tested against."""

from dataclasses import dataclass

import numpy as np

from pmulab.arrays import Complexes, Floats
from pmulab.estimation.equations import Equations
from pmulab.estimation.gain import Gain, SingularGainError

TOLERANCE_PU = 1e-8
MAX_ITERATIONS = 100
_HALVINGS = 20
_ROUNDING = 1e-13
"""Relative to a row's largest term, how far its residual can be trusted."""


@dataclass(frozen=True, eq=False)
class Solution:
    voltage: Complexes
    """The last iterate, which is an estimate only if `converged`."""
    converged: bool
    iterations: int
    objective: float


def gauss_newton(
    equations: Equations,
    values: Floats,
    start: Complexes,
    *,
    tolerance_pu: float = TOLERANCE_PU,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Iterate from `start` until no part of any voltage moves by more than `tolerance_pu`."""
    voltage, gain, iterations, converged = start, None, 0, False
    while iterations < max_iterations and not converged:
        iterations += 1
        if gain is None or not equations.is_linear:
            try:
                gain = equations.gain(voltage)
            except SingularGainError:
                break
        residual = equations.model.residual(values, voltage)
        step, multipliers = gain.step_and_multipliers(residual)
        converged = bool(np.abs(step).max() < tolerance_pu)
        if converged or equations.is_linear:
            voltage = voltage + step.view(np.complex128)
            continue
        better = _line_search(equations, values, voltage, gain, residual, step, multipliers)
        if better is None:
            break
        voltage = better
    return Solution(voltage, converged, iterations, equations.objective(values, voltage))


def move_in_polar(voltage: Complexes, step: Complexes) -> Complexes:
    """Take a step as a change of magnitude and of angle, in which power is far more linear."""
    relative = step / voltage
    turn: Complexes = np.exp(1j * relative.imag)
    return voltage * turn * (1 + relative.real)


def _line_search(
    equations: Equations,
    values: Floats,
    voltage: Complexes,
    gain: Gain,
    residual: Floats,
    step: Floats,
    multipliers: Floats,
) -> Complexes | None:
    """Halve the step until it lowers the augmented Lagrangian sum(w r^2) + 2 m'r_stiff.

    The objective itself would refuse good steps for bending a stiff row to second order.
    """
    pull = np.zeros(len(residual))
    pull[gain.stiff_rows] = multipliers
    promised = np.sum(gain.weight * (gain.jacobian @ step) ** 2)
    row_size = abs(gain.jacobian).sum(axis=1)
    rounding = _ROUNDING * np.linalg.norm((gain.weight * residual + pull) * row_size)
    for length in 0.5 ** np.arange(_HALVINGS):
        candidate = move_in_polar(voltage, length * step.view(np.complex128))
        after = equations.model.residual(values, candidate)
        change = np.sum((after - residual) * (gain.weight * (after + residual) + 2 * pull))
        if change <= rounding - 0.25 * length * promised:
            return candidate
    return None
