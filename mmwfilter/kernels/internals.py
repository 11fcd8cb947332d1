"""All that rests on Numba's private classes. If they have changed, importing this fails.

Left to itself, Numba optimises a function and makes machine code of it, and then does both again
in each caller, at every level of calls. It also copies a function for each constant argument.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import numba
from numba.core import caching, codegen, compiler, serialize
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

from mmwfilter.kernels.cache import cache_folder, source_digest


def _overriding(cls: Any) -> Any:
    """Refuse a subclass whose base no longer has what it overrides."""
    for name in vars(cls).keys() - {"_abc_impl"}:
        if not name.startswith("__"):
            getattr(cls.__base__, name)
    return cls


@_overriding
class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into a caller, which optimises it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@_overriding
class _ForLinking(compiler.Compiler):
    def define_pipelines(self) -> object:
        target = self.state.targetctx
        self.state.library = _Unfinished(target.codegen(), self.state.func_id.func_qualname)
        # There is nothing to call. Numba still files the code under a built-in of its own.
        self.state.targetctx = target.subtarget(get_executable=lambda *_: object().__dir__)
        return super().define_pipelines()


@_overriding
class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., object]) -> None:
        self._py_file = function.__code__.co_filename
        self._line = function.__code__.co_firstlineno
        self._package = function.__module__.rpartition(".")[0]

    @classmethod
    def from_function(cls, py_func: Callable[..., object], py_file: str) -> Self:
        return cls(py_func)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return source_digest(self._package)

    def get_disambiguator(self) -> str:
        return str(self._line)


@_overriding
class _Files(caching.CompileResultCacheImpl):
    """Machine code with a checksum, since damaged code would crash the interpreter."""

    _locator_classes = [_Locator]  # type: ignore[list-item]

    def reduce(self, cres: object) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(cres))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, target_context: object, payload: tuple[bytes, bytes]) -> object:
        digest, code = payload
        intact = hashlib.sha256(code).digest() == digest
        return super().rebuild(target_context, pickle.loads(code)) if intact else None


@_overriding
class _KernelCache(caching.FunctionCache):
    """One kernel's cache. Where it cannot be read or written, the kernel is compiled anew."""

    _impl_class = _Files

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file raises anything at all
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


@_overriding
class _Twinned(CPUDispatcher):
    """A kernel whose compiled callers get a `twin`.

    Where sums may be reordered, they would otherwise use the kernel's own machine code after a
    fresh compilation, and their copy of it when they come from the cache. Those round differently.
    """

    twin: Any

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.twin)


def tuned_jit(function: Callable[..., object], from_python: bool, **options: object) -> Any:
    """Return a dispatcher that compiles `function` once, and keeps it in `cache_folder`."""
    if not from_python:
        options |= {"pipeline_class": _ForLinking, "no_cpython_wrapper": True}
    dispatcher = numba.jit(function, no_cfunc_wrapper=True, **options)  # type: ignore[call-overload]
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        typed = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: typed([*map(unliteral, args)], kws)
        if from_python:
            dispatcher._cache = _KernelCache(function)
            if "reassoc" in str(options.get("fastmath")):
                dispatcher.__class__ = _Twinned
                dispatcher.twin = tuned_jit(function, False, **options)
    return dispatcher
