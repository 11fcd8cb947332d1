"""The extended Kalman filter of Va, Vikalo and Heath, GlobalSIP 2016."""

from dataclasses import dataclass

from mmwfilter._checks import Array
from mmwfilter.tracking.baselines.filtered import Filtered


@dataclass(eq=False, kw_only=True)
class VaEKF(Filtered):
    """Follow the angles with an EKF, and steer again once the estimate has left the data beam.

    `slack` is how far it may stray first, in beam widths. The source has 0.443, the half-power
    point; here it is tuned. `Filtered` has the other departures.
    """

    FILTER = "ekf"

    slack: float

    def _estimated(self, u: Array) -> None:
        if abs(self._link.offset(u, self.u)).max() > self.slack:
            self.u = u
