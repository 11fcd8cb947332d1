"""The ray-traced routes that ship with the package. ``benchmarks/cities.py`` traced them."""

from importlib.resources import files

import numpy as np

from mmwfilter.models.trace import Trace, pack_rays, propagation

ROUTES = [f"{city} {number}" for city in ("Munich", "Florence") for number in range(1, 7)]


def city_routes() -> list[Trace]:
    """Return twelve ray-traced routes at 28 GHz, on which nothing in this package is tuned.

    A receiver at a height of 1.5 m moves along a straight line, and loses or gains the line of
    sight to a mast of 10 m. The first six routes are in Munich and the others in Florence: in each
    city two at 1.5 m/s, two at 5 m/s and two at 10 m/s.

    They were traced with Sionna RT in its scenes of the two cities, which are made from map data
    © OpenStreetMap contributors, under the Open Database License.

    Returns
    -------
    list of Trace
        Each has 400 steps of 20 ms, and paths of up to three reflections, with their delay and
        phase. Directions are in the city's frame. In the fourth route, 51 steps have no path.
    """
    with (files("mmwfilter") / "data" / "cities.npz").open("rb") as file, np.load(file) as stored:
        counts, rays = stored["counts"], stored["rays"].astype(float)
        carrier, dt = float(stored["carrier"]), float(stored["dt"])
    routes, ends = [], counts.sum(axis=1).cumsum()
    for paths, part in zip(counts, np.split(rays, ends[:-1], axis=1), strict=True):
        gain = (part[0] + 1j * part[1]) * propagation(part[2], carrier)
        routes.append(pack_rays(paths, gain, part[2:], carrier, dt))
    return routes
