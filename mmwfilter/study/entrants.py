"""The trackers of a comparison: those that are built in, and a user's factories."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeAlias

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.simulation.radio import Connection, Radio
from mmwfilter.study.link import beam_tracker, pilot_price
from mmwfilter.tracking.baselines import BASELINES, make_baseline
from mmwfilter.tracking.baselines.base import UnsuitableRadio
from mmwfilter.tracking.protocol import Tracker

Factory: TypeAlias = Callable[..., Tracker]
Trackers: TypeAlias = Iterable[str] | Mapping[str, str | Factory]


def _ours(radio: Radio, noise_var: float, effort: float = 1.0) -> Tracker:
    """`BeamTracker`. Power reports have no known scale, so with them it learns the noise."""
    wide = radio.rx.codebook is None and radio.tx.codebook is None
    known = noise_var if radio.feedback == "complex" else None
    return beam_tracker(radio, known, wide_beams=wide, pilot_price=pilot_price(radio) / effort)


BUILT_IN: dict[str, Factory] = {"mmwfilter": _ours}
BUILT_IN |= {name: partial(make_baseline, name) for name in BASELINES}


def _has_knob(label: str, factory: Factory) -> bool:
    """Tell whether the factory leaves ``effort`` open. Refuse one that cannot take its call."""
    try:
        named = inspect.signature(factory).parameters
        called = inspect.signature(factory, follow_wrapped=False)
    except ValueError:  # a class from C or C++ may have no signature
        return False
    knob = "effort" in named and not (isinstance(factory, partial) and "effort" in factory.keywords)
    try:
        called.bind(None, None, **({"effort": 1.0} if knob else {}))
    except TypeError as error:
        raise ValueError(
            f"the factory of {label!r} must take (radio, noise_var): {error}"
        ) from None
    return knob


class Entrant:
    """A labelled factory. It reaches other processes by value, so it may be a closure."""

    def __init__(self, label: str, factory: Factory) -> None:
        self.label, self.factory = label, factory
        self.built_in = next((name for name, ours in BUILT_IN.items() if ours is factory), None)
        self.has_knob = _has_knob(label, factory)

    def run(self, connection: Connection, effort: float) -> tuple[Array, Array]:
        """Run a new tracker, as `Connection.run` does."""
        knob = {"effort": effort} if self.has_knob else {}
        try:
            tracker = self.factory(connection.radio, connection.noise_var, **knob)
            return connection.run(tracker, self.label)
        except Exception as error:
            error.add_note(f"The tracker was {self.label!r}, at an effort of {effort:g}.")
            raise

    def __reduce__(self) -> tuple[Callable[..., "Entrant"], tuple[object, ...]]:
        if self.built_in:
            return _built_in, (self.label, self.built_in)
        import cloudpickle

        return _arrived, (self.label, cloudpickle.dumps(self.factory))


def _built_in(label: str, name: str) -> Entrant:
    return Entrant(label, BUILT_IN[name])


def _arrived(label: str, sent: bytes) -> Entrant:
    import cloudpickle

    return Entrant(label, cloudpickle.loads(sent))


def line_up(trackers: Trackers | None, radio: Radio) -> tuple[list[Entrant], dict[str, str]]:
    """Return those that can run on `radio`, and by label the reason why each other cannot."""
    names = (
        BUILT_IN.keys()
        if trackers is None
        else [trackers]
        if isinstance(trackers, str)
        else trackers
    )
    if not isinstance(names, Iterable):
        raise ValueError(
            f"trackers must be names, or a dict such as {{'mine': factory}}; got {names!r:.60}"
        )
    entrants, left_out = {}, {}
    for label, method in names.items() if isinstance(names, Mapping) else ((n, n) for n in names):
        if not isinstance(label, str) or not label:
            raise ValueError(f"give each tracker a label of its own, in a dict; got {label!r:.60}")
        if not callable(method):
            if not isinstance(method, str):
                raise ValueError(
                    f"{label!r} must be a name, or a class or function that makes a new tracker "
                    f"from (radio, noise_var) for each link; got {method!r:.60}"
                )
            method = BUILT_IN[check.choice("tracker", method, BUILT_IN)]
            try:
                method(radio, 1.0)
            except UnsuitableRadio as reason:
                left_out[label] = str(reason)
                continue
        entrants[label] = Entrant(label, method)
    if not entrants:
        reasons = "".join(f"; {label}: {reason}" for label, reason in left_out.items())
        raise ValueError(f"there is no tracker to run{reasons}")
    return list(entrants.values()), left_out
