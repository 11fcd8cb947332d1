"""A record of pilots and the beams that heard them."""

from dataclasses import dataclass

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.models.arrays import user_angles
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import split_state
from mmwfilter.models.statespace import StateSpaceModel

MAX_SLOTS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class PilotLog:
    """Pilots between two arrays, one per row. ``len(log)`` is the number of rows.

    Parameters
    ----------
    slot : array_like of int, shape (rows,)
        Never falling. Rows may share a slot, and a slot without a row is a missed one.
    pilot : array_like of complex, shape (rows,)
        NaN marks a missed pilot.
    rx_beam, tx_beam : array_like, shape (rows,) or ()
        Pointing angles in radians. At a planar end the shape is (rows, 2) or (1, 2).
    aoa, aod : array_like, shape (rows,) or (rows, 2), optional
        True angles in radians, NaN where unknown. They serve for scoring only.
    noise_var : float, optional
        Variance of a pilot's complex noise.
    coherent : bool
        False if the pilots' phases mean nothing, as where a radio reports only powers. `pilot`
        then holds amplitudes, the square roots of the linear powers.
    """

    slot: Array
    pilot: Array
    rx_beam: Array
    tx_beam: Array
    aoa: Array | None = None
    aod: Array | None = None
    noise_var: float | None = None
    coherent: bool = True

    def __post_init__(self) -> None:
        pilot = np.asarray(self.pilot, complex)
        if pilot.ndim != 1 or np.isnan(pilot).all():
            raise ValueError("pilot must be a flat array with at least one pilot that was heard")
        check.finite("pilot", pilot[~np.isnan(pilot)], dtype=complex)
        slot = check.finite("slot", self.slot, pilot.shape)
        if np.any(slot % 1) or np.any(np.diff(slot) < 0) or abs(slot).max() > 2**53:
            raise ValueError("slot must hold whole numbers that never fall")
        check.count("the span of the slots", int(slot[-1] - slot[0]) + 1, high=MAX_SLOTS)
        fields = {"pilot": pilot, "slot": slot.astype(np.int64)}
        for name in ("rx_beam", "tx_beam", "aoa", "aod"):
            if getattr(self, name) is None and "beam" not in name:
                continue
            values = np.asarray(getattr(self, name), float)
            if values.shape not in ((), pilot.shape, (1, 2), (len(pilot), 2)):
                raise ValueError(f"{name} must have shape {pilot.shape}, got {values.shape}")
            values = fields[name] = np.broadcast_to(values, pilot.shape + values.shape[1:])
            check.angles(name, values[~np.isnan(pilot if "beam" in name else values)])
        if self.noise_var is not None:
            check.number("noise_var", self.noise_var, 0)
        vars(self).update(fields)

    def __len__(self) -> int:
        return len(self.pilot)

    def __repr__(self) -> str:
        return f"<PilotLog: {len(self)} rows, slots {self.slot[0]} to {self.slot[-1]}>"

    @classmethod
    def from_run(cls, model: StateSpaceModel, zs: Array, xs: Array | None = None) -> "PilotLog":
        """Return the log of a simulated run.

        Parameters
        ----------
        model : StateSpaceModel
            With a `BeamMeasurement`.
        zs : array_like, shape (steps, dim_z)
        xs : array_like, shape (steps, dim_x), optional
            True states; the log takes the first path's angles.
        """
        beams = model.measurement
        if not isinstance(beams, BeamMeasurement):
            raise ValueError("a log needs a BeamMeasurement")
        pilots = check.finite("zs", zs, (len(zs), model.dim_z)).view(complex)
        slot = np.repeat(np.arange(len(pilots)), pilots.shape[1])
        ends, split = (beams.rx, beams.tx), [len(beams.rx.shape)]
        rx, tx = (
            user_angles(array, np.resize(angles, (len(slot), len(array.shape))))
            for array, angles in zip(ends, (beams.rx_beam, beams.tx_beam), strict=True)
        )
        aoa = aod = None
        if xs is not None:
            states = check.finite("xs", xs, (len(zs), model.dim_x))
            angles = split_state(states, len(beams.table.axes))[1][slot, 0]
            aoa, aod = map(user_angles, ends, np.split(angles, split, axis=1))
        return cls(slot, pilots.ravel(), rx, tx, aoa, aod, beams.noise_var)
