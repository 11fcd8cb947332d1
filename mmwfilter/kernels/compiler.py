"""Numba: tuned through its `internals` where they are as expected, and else as it comes."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Fused multiply-add is the only liberty taken: full fast-math would remove the tests for NaN.
_ALWAYS = {"nopython": True, "fastmath": {"contract"}, "error_model": "numpy"}


def _public_jit(function: Callable[..., object], from_python: bool, **options: Any) -> Any:
    """The same arithmetic. It is slower to compile, and is kept wherever Numba chooses."""
    public = {name: value for name, value in options.items() if not name.startswith("_")}
    with suppress(RuntimeError):  # there is no folder to keep it in
        return numba.jit(function, cache=from_python, **public)
    return numba.jit(function, **public)


@cache
def _chosen_jit() -> Callable[..., Any]:
    """Return the tuned way to compile, if this version of Numba allows it."""
    try:
        from mmwfilter.kernels.internals import tuned_jit

        tuned_jit(
            _public_jit, True
        )  # which builds a dispatcher and its cache, and compiles nothing
    except (ImportError, AttributeError, TypeError):
        return _public_jit
    return tuned_jit


def jit(function: Function, *, from_python: bool = True, **options: object) -> Function:
    """Return `function`, to be compiled on first use with Numba's `options`."""
    return cast(Function, _chosen_jit()(function, from_python, **(_ALWAYS | options)))


def is_tuned() -> bool:
    """Tell whether kernels are kept in the project's own cache folder."""
    return _chosen_jit() is not _public_jit
