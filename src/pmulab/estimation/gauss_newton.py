"""Damped Gauss-Newton on one snapshot: the plain estimator that the batch is tested against."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmulab.arrays import Complexes, Floats
from pmulab.estimation.equations import Equations
from pmulab.estimation.gain import Gain, SingularGainError
from pmulab.measurements.meters import Kind

TOLERANCE_PU = 1e-8
MAX_ITERATIONS = 100
_HALVINGS = 20
_ROUNDING = 1e-13
"""Relative to a row's largest term, how far its residual can be trusted."""
_SHARES_OF_CONCAVITY = (1.0, 0.9, 0.5)
_LEAST_CURRENT_PU = 1e-12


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
                gain = _newton_gain(equations, values, voltage)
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


def _newton_gain(equations: Equations, values: Floats, voltage: Complexes) -> Gain:
    """The gain, with the curvature of each |I|, which is not small where the current is.

    Across its current, an ammeter's term w (z - |I|)^2 bends by w (1 - z / |I|). Without that,
    steps overshoot where z < |I| and crawl where z > |I|. As much of the concave part is taken
    as leaves the gain positive definite.
    """
    rows = equations.ammeter_rows
    if not len(rows):
        return equations.gain(voltage)
    ammeters = equations.model.take(rows)
    current = ammeters.phasors(voltage)[1]
    across = replace(
        ammeters, kind=np.full(len(rows), Kind.I_ALONG), axis=1j * np.exp(1j * np.angle(current))
    ).jacobian(voltage)
    size = np.maximum(np.abs(current), _LEAST_CURRENT_PU)
    bend = equations.weight[rows] * (1 - values[rows] / size)
    jacobian = equations.model.jacobian(voltage)

    def gain_with(share: float) -> Gain:
        curvature = across.T @ sparse.diags_array(np.maximum(bend, share * bend)) @ across
        return Gain(
            jacobian, equations.sigma, state_order=equations.state_order, curvature=curvature
        )

    for share in _SHARES_OF_CONCAVITY:
        with suppress(SingularGainError):
            if (gain := gain_with(share)).is_definite:
                return gain
    return gain_with(0.0)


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
    promised = np.sum((gain.weight * residual + pull) * (gain.jacobian @ step))
    row_size = abs(gain.jacobian).sum(axis=1)
    rounding = _ROUNDING * np.linalg.norm((gain.weight * residual + pull) * row_size)
    for length in 0.5 ** np.arange(_HALVINGS):
        candidate = move_in_polar(voltage, length * step.view(np.complex128))
        after = equations.model.residual(values, candidate)
        change = np.sum((after - residual) * (gain.weight * (after + residual) + 2 * pull))
        if change <= rounding - 0.25 * length * promised:
            return candidate
    return None
