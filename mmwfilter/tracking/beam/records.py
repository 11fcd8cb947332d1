"""The forms in which compiled steps take named numbers: NumPy records, and a named tuple."""

from collections import namedtuple
from dataclasses import astuple
from typing import Annotated, Any, cast, get_args, get_origin

import numpy as np

from mmwfilter.tracking.parameters import Model

Parameters = namedtuple("Parameters", Model.__annotations__)  # type: ignore[misc]


def as_tuple(model: Model) -> Model:
    """Return the parameters with the same names, as compiled steps take them."""
    return cast(Model, Parameters(*map(float, astuple(model))))


def layout(kind: Any) -> np.dtype:
    """Return the dtype of a number, a class with annotations, or ``Annotated[list[T], length]``."""
    if get_origin(kind) is Annotated:
        items, length = get_args(kind)
        return np.dtype((layout(*get_args(items)), length))
    if kind in (int, float):
        return np.dtype(kind)
    return np.dtype([(name, layout(of)) for name, of in kind.__annotations__.items()], align=True)
