"""Which voltages the equations determine, whatever the readings."""

import numpy as np
from scipy import sparse

from pmulab.arrays import Bools, Floats, Ints, Sparse
from pmulab.estimation.equations import Equations
from pmulab.estimation.gain import Gain

_SHIFT = 1e-13
"""With rows of unit length, singular values below about its root count as zero."""
_ROUNDS = 12
_NEGLIGIBLE = 1e-7


def undetermined_nodes(equations: Equations) -> Bools:
    """True for each node whose voltage can move without any row noticing."""
    count = equations.model.node_count
    rng = np.random.default_rng(0)
    # A flat state is special: it carries no current, so it would hide what current meters see.
    generic = rng.uniform(0.95, 1.05, count) * np.exp(1j * rng.uniform(-0.1, 0.1, count))
    free = null_space_sample(equations.model.jacobian(generic), equations.state_order)
    movement: Floats = np.linalg.norm(free.reshape(count, -1), axis=1)
    return movement > _NEGLIGIBLE


def null_space_sample(jacobian: Sparse, state_order: Ints | None = None, count: int = 2) -> Floats:
    """`count` random vectors, projected on the Jacobian's null space.

    Each round multiplies the part along a singular value s by shift / (shift + s^2).
    """
    length = np.sqrt(jacobian.multiply(jacobian).sum(axis=1))
    unit_rows = sparse.diags_array(1 / np.where(length > 0, length, 1)) @ jacobian
    gain = Gain(unit_rows, np.ones(len(length)), state_order=state_order, prior_weight=_SHIFT)
    vectors = np.random.default_rng(1).standard_normal((jacobian.shape[1], count))
    for _ in range(_ROUNDS):
        vectors -= gain.step(unit_rows @ vectors)
    return vectors
