"""Finding paths in a set of pilots, off the grid of the beams that heard them."""

import math
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.fit import fit_path
from mmwfilter.tracking.probing import Heard, Link

_NEAREST = 96  # pilots that take part in refining one path


class Path(NamedTuple):
    """A fitted path. Gain and energy are in units of the noise."""

    u: Array
    gain: complex
    energy: float

    @property
    def level(self) -> float:
        """The SNR of a pilot aligned on it."""
        return abs(self.gain) ** 2


def threshold(pilots: int) -> float:
    """Return the energy that noise alone rarely reaches, in a search of so many pilots."""
    return math.log(pilots) + 8.0


def fit(
    link: Link,
    heard: Heard,
    start: Array,
    level: float,
    reach: Array | None = None,
    usual: Array | None = None,
) -> Path:
    """Return the most probable path near `start`; `reach` and `usual` default to a beam width."""
    u = start.copy()
    reach, usual = link.width if reach is None else reach, link.width if usual is None else usual
    return Path(
        u, *fit_path(heard.y, link.axes, heard.cosines, heard.weights, u, reach, usual, level)
    )


def find_paths(link: Link, heard: Heard, most: int) -> list[Path]:
    """Return the paths that stand clear of the noise, strongest first, or else the best guess.

    Each is refined around the strongest pilot that is left, and then subtracted from all.
    """
    paths: list[Path] = []
    for _ in range(most):
        powers = abs(heard.y) ** 2
        start = heard.cosines[powers.argmax()]
        distance = np.linalg.norm(link.offset(heard.cosines, start), axis=1)
        near = heard.take(distance.argsort(kind="stable")[:_NEAREST])
        path = fit(link, near, start, 1.0 + 2.0 * powers.max())
        if paths and path.energy < threshold(len(powers)):
            break
        if all(abs(link.offset(path.u, other.u)).max() > 1 for other in paths):
            paths.append(path)
        heard = heard._replace(y=heard.y - path.gain * link.gains(path.u, heard))
    return sorted(paths, key=lambda path: -path.energy)
