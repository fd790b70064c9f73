"""MATLAB's operators, functions and indexing, on two-dimensional arrays.

What MATLAB would reject, or what is not implemented, raises `ValueError` with the reason.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pmulab.arrays import Ints
from pmulab.formats.limits import MAX_MATRIX_ELEMENTS

Matrix: TypeAlias = NDArray[Any]
"""Of floats, or of booleans."""
Subscript: TypeAlias = Matrix | None
"""None is a bare colon."""

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
CONSTANTS |= {"true": True, "false": False, "nargin": 0.0}

_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    **dict.fromkeys(("|", "||"), np.logical_or),
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("~=", "!="), np.not_equal),
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "+": np.add,
    "-": np.subtract,
}
_OF_ONE_MATRIX: dict[str, Callable[[Matrix], Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "isinf", "isnan")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isempty": lambda x: x.size == 0,
    "numel": np.size,
    "length": lambda x: max(x.shape) if x.size else 0,
    "size": np.shape,
    "sum": lambda x: x.sum() if 1 in x.shape else x.sum(axis=0),
    "find": lambda x: _along(x, np.flatnonzero(x.T) + 1),
}
FUNCTIONS = {*_OF_ONE_MATRIX, "zeros", "ones"}


def as_matrix(value: Any) -> Matrix:
    array = np.atleast_2d(value)
    return array if array.dtype == bool else np.asarray(array, dtype=float)


def _check_size(*lengths: float) -> None:
    if not math.prod(max(1, length) for length in lengths) <= MAX_MATRIX_ELEMENTS:
        raise ValueError(f"a matrix is over the limit of {MAX_MATRIX_ELEMENTS:,} elements")


def _scalar(value: Matrix) -> float:
    if value.size != 1 or not np.isfinite(value.item()):
        raise ValueError("one finite number is needed here")
    return float(value.item())


def _along(model: Matrix, values: Matrix) -> Matrix:
    """A row if `model` is one, or else a column."""
    return values.reshape((1, values.size) if len(model) == 1 else (values.size, 1))


def operate(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    scalars = left.size == 1, right.size == 1
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(symbol, True):
        raise ValueError(f"'{symbol}' as a matrix operation is not evaluated")
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise ValueError(f"the two sides of '{symbol}' differ in size")
    _check_size(*np.broadcast_shapes(left.shape, right.shape))
    return _OPERATORS[symbol](left.astype(float), right.astype(float))


def call(name: str, arguments: list[Matrix]) -> Matrix:
    if name in ("zeros", "ones") and len(arguments) in (1, 2):
        lengths = [_scalar(as_matrix(n)) for argument in arguments for n in argument.flat[:3]]
        if len(lengths) in (1, 2):
            _check_size(lengths[0], lengths[-1])
            return np.full((int(lengths[0]), int(lengths[-1])), float(name == "ones"))
    elif name == "size" and len(arguments) == 2 and _scalar(arguments[1]) in (1, 2):
        return as_matrix(arguments[0].shape[int(_scalar(arguments[1])) - 1])
    elif name in _OF_ONE_MATRIX and len(arguments) == 1:
        return as_matrix(_OF_ONE_MATRIX[name](arguments[0].astype(float)))
    raise ValueError(f"{name} is not evaluated with these arguments")


def colon(start: Matrix, step: Matrix, stop: Matrix) -> Matrix:
    first, stride = _scalar(start), _scalar(step)
    steps = (_scalar(stop) - first) / stride if stride else -1
    _check_size(abs(steps))
    return as_matrix(first + stride * np.arange(math.floor(steps + 1e-10) + 1))


def join(parts: list[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise ValueError("the parts of a matrix differ in size")
    _check_size(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))


def _positions(subscript: Subscript, length: int, *, may_grow: bool = False) -> Ints:
    if subscript is None:
        return np.arange(length)
    counts = np.flatnonzero(subscript.T) + 1 if subscript.dtype == bool else subscript.T.ravel()
    if np.any((counts < 1) | (counts != np.rint(counts))):
        raise ValueError("an index is not a positive whole number")
    if np.any(counts > (MAX_MATRIX_ELEMENTS if may_grow else length)):
        raise ValueError(f"index {counts.max():g} is beyond the last, {length}")
    return counts.astype(np.int64) - 1


def select(matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, matrix.shape)
        _check_size(len(rows), len(columns))
        return matrix[np.ix_(rows, columns)]
    (subscript,) = subscripts
    values = matrix.T.ravel()[_positions(subscript, matrix.size)]
    if subscript is None:
        return values[:, None]
    if 1 in matrix.shape and 1 in subscript.shape and matrix.size > 1:
        return _along(matrix, values)
    if subscript.dtype == bool:
        return _along(subscript, values)
    return values.reshape(subscript.shape, order="F")


def assigned(matrix: Matrix, subscripts: list[Subscript], value: Matrix) -> Matrix:
    """A copy of `matrix` with a part replaced, grown with zeros if the part lies outside."""
    kind = np.result_type(matrix, value)
    if len(subscripts) == 1:
        flat = matrix.T.astype(kind).ravel()
        positions = _positions(subscripts[0], matrix.size)
        if value.size not in (1, len(positions)):
            raise ValueError("the two sides of '=' differ in size")
        flat[positions] = value.T.ravel()
        return flat.reshape(matrix.shape, order="F")
    rows, columns = (
        _positions(subscript, length, may_grow=True)
        for subscript, length in zip(subscripts, matrix.shape, strict=True)
    )
    part = len(rows), len(columns)
    if value.size != 1 and [n for n in part if n != 1] != [n for n in value.shape if n != 1]:
        raise ValueError("the two sides of '=' differ in size")
    height, width = matrix.shape
    shape = int(rows.max(initial=height - 1)) + 1, int(columns.max(initial=width - 1)) + 1
    _check_size(*part)
    _check_size(*shape)
    result = np.zeros(shape, kind)
    result[:height, :width] = matrix
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(part)
    return result


def deleted(matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
    if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
        raise ValueError("only whole rows or columns can be deleted")
    axis = 0 if subscripts[1] is None else 1
    return np.delete(matrix, _positions(subscripts[axis], matrix.shape[axis]), axis)
