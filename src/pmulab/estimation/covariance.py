"""The accuracy of an estimate, from those entries of the inverse gain matrix that matter."""

import numpy as np
from scipy import sparse

from pmulab.arrays import Complexes, Floats, Sparse
from pmulab.estimation.gain import Gain, definite_stand_in, factor_in_order, pattern_of

_DENSE_STATE_LIMIT = 1500
"""Up to here plain solves are quick, and spare a small estimate the wait for a compiler."""


def selected_covariance(gain: Gain, also: Sparse | None = None) -> Sparse:
    """The covariance of every two states that share a row of the Jacobian, or of `also`."""
    touches = pattern_of(gain.jacobian if also is None else sparse.vstack([gain.jacobian, also]))
    wanted = (touches.T @ touches).tocoo()
    if gain.state_count <= _DENSE_STATE_LIMIT:
        entries = gain.covariance_times(np.eye(gain.state_count))[wanted.row, wanted.col]
    else:
        entries = _by_selected_inversion(gain, wanted, touches[gain.stiff_rows])
    return sparse.csr_array((entries, (wanted.row, wanted.col)), shape=wanted.shape)


def polar_sigmas(covariance: Sparse, voltage: Complexes) -> tuple[Floats, Floats]:
    """The sigma of each voltage's magnitude, in per unit, and of its angle, in radians."""
    states = 2 * len(voltage)
    real, imaginary = covariance.diagonal()[:states].reshape(-1, 2).T
    mixed = covariance.diagonal(1)[:states:2]
    cos, sin = np.cos(np.angle(voltage)), np.sin(np.angle(voltage))
    along = cos**2 * real + 2 * cos * sin * mixed + sin**2 * imaginary
    across = sin**2 * real - 2 * cos * sin * mixed + cos**2 * imaginary
    # Rounding can take the zero variance of a held angle just below zero.
    return np.sqrt(np.maximum(along, 0)), np.sqrt(np.maximum(across, 0)) / np.abs(voltage)


def _by_selected_inversion(gain: Gain, wanted: Sparse, stiff: Sparse) -> Floats:
    from pmulab.estimation.selected_inversion import invert_on_pattern

    # SuperLU drops entries of L that cancel to zero, but the recurrence needs their places.
    system = sparse.block_array([[wanted, stiff.T], [stiff, None]], format="csr")
    stand_in = definite_stand_in(system[gain.order][:, gain.order])
    filled = sparse.tril(factor_in_order(stand_in).L, -1, format="csc")
    filled.sort_indices()
    lower, pivots = gain.lower_and_pivots()
    filled.data, diagonal = invert_on_pattern(
        filled.indptr, filled.indices, lower.indptr, lower.indices, lower.data, pivots
    )
    inverse = (filled + filled.T + sparse.diags_array(diagonal)).tocsr()
    pivot = np.argsort(gain.order)
    return np.asarray(inverse[pivot[wanted.row], pivot[wanted.col]])
