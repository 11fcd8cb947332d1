import numpy as np
import pytest

import mmwfilter as mf

LIGHT = 299_792_458


@pytest.mark.parametrize(("number", "speed"), list(enumerate([1.5, 1.5, 5, 5, 10, 10] * 2)))
def test_the_line_of_sight_obeys_friis_and_moves_at_the_routes_speed(number, speed):
    route = mf.city_routes()[number]
    direct = (route.gain != 0) & (np.linalg.norm(route.arrival + route.departure, axis=2) < 1e-4)
    assert (len(route), route.dt, route.carrier) == (400, 0.02, 28e9)
    assert 0.2 < direct.any(axis=1).mean() < 0.8 and direct.sum(axis=1).max() == 1
    length, wavelength = LIGHT * route.delay[direct], LIGHT / route.carrier
    friis = wavelength / (4 * np.pi * length) * np.exp(-2j * np.pi * length / wavelength)
    np.testing.assert_allclose(route.gain[direct], friis, rtol=1e-3)
    places = length[:, None] * route.departure[direct]
    np.testing.assert_allclose(places[:, 2], 1.5 - 10, atol=1e-3)
    seconds = np.ptp(direct.nonzero()[0]) * route.dt
    assert np.linalg.norm(places[-1] - places[0]) / seconds == pytest.approx(speed, rel=1e-3)


def test_the_routes_are_small_and_carry_their_credit(root):
    folder = root / "mmwfilter" / "data"
    assert sum(file.stat().st_size for file in folder.iterdir()) < 1_500_000
    assert "OpenStreetMap" in (folder / "README.md").read_text(encoding="utf-8")
