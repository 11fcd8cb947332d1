"""Sweeps to tune `CodebookTracker` on: random scenes, heard through imperfect codebooks."""

from collections.abc import Callable

import numpy as np

import mmwfilter as mf

Sweeps = tuple[np.ndarray, dict[str, object]]  # powers, and the tracker's arguments

ARRAY = mf.ULA(16)


def gains(cosines: np.ndarray, beams: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the power gains of beams whose weights are about 20% off."""
    errors = rng.normal(0, 0.2, 32).view(complex) + rng.normal(0, 0.05, (len(beams), 32)).view(
        complex
    )
    words = ARRAY.response(np.arccos(beams)) * np.exp(errors)
    return abs(ARRAY.response(np.arccos(cosines.clip(-1, 1))) @ words.conj().T) ** 2


def recorded(
    rng: np.random.Generator, heard: Callable[[np.ndarray], np.ndarray], contrast_db: float
) -> np.ndarray:
    """Return a pass through a scene, with gaps in the recording, fading and a noise floor."""
    trace = mf.random_scene(rng)
    gaps = np.where(rng.random(100) < 0.006, rng.integers(10, 60, 100), rng.integers(2, 5))
    steps = gaps.cumsum()[gaps.cumsum() < len(trace)]
    power = np.einsum("sp,spb->sb", abs(trace.gain[steps]) ** 2, heard(trace.departure[steps]))
    floor = np.median(power.max(axis=1)) / 10 ** (contrast_db / 10)
    power *= 10 ** (rng.uniform(0.3, 1.6) * rng.standard_t(5, (len(steps), 1)) / 10)
    return (power + floor) * 10 ** (rng.normal(0, rng.uniform(0.05, 0.2), power.shape) / 10)


def line(rng: np.random.Generator) -> Sweeps:
    """One array with 32 or 64 beams."""
    beams = np.linspace(-0.8, 0.8, rng.choice([32, 64, 64]))
    powers = recorded(rng, lambda rays: gains(0.8 * rays[..., 0], beams, rng), rng.uniform(2, 15))
    return powers, {"beams": len(beams)}


def newcomer(rng: np.random.Generator) -> Sweeps:
    """A path that holds, and a stronger one that appears elsewhere."""
    beams, slots = np.linspace(-0.8, 0.8, 64), np.arange(100)[:, None]
    cosines = rng.uniform(-0.6, 0.6, 2) + rng.normal(0, 0.001, 2) * slots
    strengths = np.where(slots < rng.integers(10, 50), [1, 0], [1, rng.uniform(2, 10)])
    power = np.einsum("sp,spb->sb", strengths, gains(cosines, beams, rng))
    power += 10 ** rng.uniform(-3, -0.5)
    return power * 10 ** (rng.normal(0, 0.02, power.shape) + rng.normal(0, 0.1, slots.shape)), {
        "beams": 64
    }


def ring(rng: np.random.Generator) -> Sweeps:
    """Four arrays of 64 beams that face four ways."""

    def heard(rays: np.ndarray) -> np.ndarray:
        azimuth = np.arctan2(rays[..., 1:2], rays[..., :1]) - np.arange(4) * np.pi / 2
        each = gains(np.sin(azimuth), np.sin(np.linspace(-0.775, 0.775, 64)), rng)
        return (each * np.cos(azimuth).clip(0.03)[..., None] ** 2).reshape(*rays.shape[:2], 256)

    return recorded(rng, heard, rng.uniform(10, 30)), {"beams": 256, "wrap": True}


def grid(rng: np.random.Generator) -> Sweeps:
    """A square panel with 16×16 beams."""
    axis, array = np.arange(-8, 8) / 8, mf.ULA(int(rng.choice([8, 16, 16])))

    def heard(rays: np.ndarray) -> np.ndarray:
        each = (
            abs(
                array.response(np.arccos(rays[..., 1:].clip(-1, 1)))
                @ array.response(np.arccos(axis)).conj().T
            )
            ** 2
        )
        return (each[..., 0, :, None] * each[..., 1, None, :]).reshape(*rays.shape[:2], 256)

    return recorded(rng, heard, rng.uniform(20, 32)), {"beams": (16, 16), "probes": 8}


def sectors(rng: np.random.Generator) -> Sweeps:
    """An irregular array with irregular beams, which turns."""
    beams, places = int(rng.choice([24, 36, 48])), rng.uniform(-1, 1, (12, 2)) * rng.uniform(1, 2)
    turn = rng.uniform(0, 6.3) + np.radians(rng.uniform(0.5, 2)) * np.arange(150)
    azimuth = np.append(turn, rng.uniform(0, 6.3, beams))
    response = np.exp(2j * np.pi * np.column_stack([np.cos(azimuth), np.sin(azimuth)]) @ places.T)
    words = response[150:] * np.exp(
        1j * rng.normal(0, 0.8, (beams, 12)) + rng.normal(0, 0.25, (beams, 1))
    )
    power = abs(response[:150] @ words.conj().T) ** 2
    noise = rng.normal(0, 0.2, power.shape) + rng.normal(0, 0.4, (150, 1))
    return (power + power.mean() / 10) * 10 ** (noise / 10), {"beams": beams, "ordered": False}
