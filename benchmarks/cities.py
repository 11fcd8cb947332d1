"""Trace the routes that `mmwfilter.city_routes` returns: ``python benchmarks/cities.py``.

It needs ``pip install sionna-rt==2.2.0`` and nothing else, and replaces mmwfilter/data/cities.npz.
Routes are drawn at random in Sionna's Munich and Florence, and kept by their geometry alone. Never
tune on these seeds.
"""

from itertools import product
from pathlib import Path

import mitsuba as mi
import numpy as np
from sionna import rt

FILE = Path(__file__).parents[1] / "mmwfilter" / "data" / "cities.npz"
CARRIER, DT, STEPS = 28e9, 0.02, 400  # Hz, s
SPEEDS = 1.5, 1.5, 5, 5, 10, 10  # m/s, one route each in each city
MAST, HANDSET = 10, 1.5  # heights in m
FIRST_SEED = 100  # those below are for tuning
SCOUTS = 20  # places of a route towards which rays are shot
FIELDS = "tau", "theta_t", "phi_t", "theta_r", "phi_r"


class RouteSolver(rt.PathSolver):
    """Sionna's solver, for many receivers along a route.

    Sionna shoots rays to find chains of reflecting faces, and then solves each chain exactly by the
    method of images. Nearly all of the time goes into shooting, in proportion to the receivers.
    So this shoots towards `SCOUTS` of them, and solves every chain that it finds for all.
    """

    def __init__(self) -> None:
        super().__init__()
        self._shoot, self._candidate_generator = self._candidate_generator, self._share

    def _share(self, tgt_positions: mi.Point3f, **settings: object) -> object:
        places = np.array(tgt_positions)
        count = places.shape[1]
        scouts = mi.Point3f(places[:, np.linspace(0, count - 1, SCOUTS).astype(int)])
        found = self._shoot(tgt_positions=scouts, **settings | {"los": False})
        found.shrink()
        faces = np.hstack([np.array(found.shapes), np.array(found.primitives)])
        chains = np.unique(faces, axis=0, return_index=True)[1]
        shared = found.gather(mi.UInt(np.repeat(chains, count)))
        shared._tgt_indices = mi.UInt(np.tile(np.arange(count), len(chains)))
        return shared


def clear(scene: rt.Scene, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return whether nothing lies between each pair of points, (n, 3) in m."""
    starts, ends = np.broadcast_arrays(starts, ends)
    length = np.linalg.norm(ends - starts, axis=1)
    ray = mi.Ray3f(mi.Point3f(starts.T), mi.Vector3f((ends - starts).T / length))
    ray.maxt = mi.Float(length)
    return ~np.array(scene.mi_scene.ray_test(ray))


def rays(scene: rt.Scene, mast: np.ndarray, places: np.ndarray) -> list[np.ndarray]:
    """Return the paths from the mast to each place, with up to three bounces.

    A path is a row of its gain's real and imaginary parts, and the `FIELDS`. The gain lacks the
    phase of the delay.
    """
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("mast", mast.tolist()))
    scene.add([rt.Receiver(f"place{n}", place.tolist()) for n, place in enumerate(places)])
    direct = rt.PathSolver()(scene, max_depth=0)
    reflected = RouteSolver()(scene, max_depth=3, refraction=False, samples_per_src=500_000)
    rows, valid = [], []
    for paths in (direct, reflected):
        gain = [np.array(part)[:, 0, 0, 0] for part in paths.a]
        rows.append(np.dstack([*gain, *(np.array(getattr(paths, f))[:, 0] for f in FIELDS)]))
        valid.append(np.array(paths.valid)[:, 0])
    return [
        distinct(row[kept]) for row, kept in zip(np.hstack(rows), np.hstack(valid), strict=True)
    ]


def distinct(paths: np.ndarray) -> np.ndarray:
    """Return each path once, by delay. Two faces of one wall give the same path."""
    paths = paths[paths[:, 2].argsort()]
    gaps = paths[:, None, 2:] - paths[:, 2:]
    same = (abs(gaps[..., 0]) < 3e-11) & (abs(np.sin(gaps[..., 1:] / 2)) < 2e-4).all(axis=2)
    return paths[~np.tril(same, -1).any(axis=1)]


def route(scene: rt.Scene, speed: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Draw a mast and a straight route outdoors that loses or gains the line of sight; trace it."""
    while True:
        site, (bearing, heading) = rng.uniform(-250, 250, 2), rng.uniform(0, 2 * np.pi, 2)
        start = site + rng.uniform(20, 100) * np.array([np.cos(bearing), np.sin(bearing)])
        way = np.outer(speed * DT * np.arange(STEPS), [np.cos(heading), np.sin(heading)])
        mast, places = np.append(site, MAST), np.column_stack([start + way, [HANDSET] * STEPS])
        points = np.vstack([mast, places])
        outdoors = clear(scene, points, points + np.array([0, 0, 200])).all()
        if outdoors and 0.2 < clear(scene, mast, places).mean() < 0.8:
            steps = rays(scene, mast, places)
            if np.mean([len(paths) > 0 for paths in steps[:: STEPS // SCOUTS]]) >= 0.8:
                return steps


if __name__ == "__main__":
    routes = []
    for seed, (city, speed) in enumerate(product(("munich", "florence"), SPEEDS), FIRST_SEED):
        scene = rt.load_scene(getattr(rt.scene, city))
        scene.frequency = CARRIER
        antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        scene.tx_array = scene.rx_array = antenna
        routes.append(route(scene, speed, np.random.default_rng(seed)))
        print(f"{city} at {speed} m/s: {sum(map(len, routes[-1])) / STEPS:.1f} paths per step")
    counts = [[len(paths) for paths in steps] for steps in routes]
    flat = np.vstack([paths for steps in routes for paths in steps]).T.copy()
    np.savez_compressed(FILE, counts=counts, rays=flat, carrier=CARRIER, dt=DT)
