"""NIST Q-D traces, JSON and text."""

import json
import re
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.files import MAX_NESTING
from mmwfilter.io.text import read_text, to_number
from mmwfilter.models.trace import Trace, pack_rays, propagation

_FIELDS = ("delay", "gain", "phase", "aodel", "aodaz", "aoael", "aoaaz")
_IDS = ("tx", "rx", "paatx", "paarx")
_CONFIG = "paraCfgCurrent.txt"
_SETTING = re.compile(
    r"""^\W*(carrierFrequency|totalTimeDuration|numberOfTimeDivisions|enablePhaseOutput)"""
    r"""["']?[\s,;=]*(.*?)[\s,;]*$""",
    re.IGNORECASE,
)


def read_qd(path: Path, link: tuple[int, ...], carrier: float | None) -> Trace:
    """Read one link of a Q-D file; `read_trace` describes the arguments."""
    text = read_text(path)
    if opening := re.search(r'^[ \t]*(\[\s*)?\{\s*"', text, re.MULTILINE):
        counts, rays = _from_json(path, text, opening.start(), link)
    else:
        if link and (named := f"Tx{link[0]}Rx{link[1]}.txt") != path.name:
            raise FormatError(f"{path}: a text trace holds one link; open {named} for that one")
        counts, rays = _from_text(path, text)

    config = _read_config(path)
    if carrier is None and (carrier := config.get("carrierfrequency")) is None:
        raise FormatError(
            f"{path}: the carrier frequency is unknown, as no {_CONFIG} gives it; "
            "pass it in hertz with --carrier (carrier= in Python), such as 60e9"
        )
    planned, duration = config.get("numberoftimedivisions"), config.get("totaltimeduration")
    if planned and abs(len(counts) - planned) > 1:
        warnings.warn(
            f"{path} has {len(counts)} steps, but {_CONFIG} says {planned:g}", stacklevel=3
        )

    usable = np.isfinite(rays).all(axis=0)
    if not usable.all():
        warnings.warn(f"{path}: dropped {np.sum(~usable)} paths with NaN", stacklevel=3)
        step = np.repeat(np.arange(len(counts)), counts)
        counts, rays = np.bincount(step[usable], minlength=len(counts)), rays[:, usable]
    delay, decibels, phase = rays[:3]
    if np.any(decibels > 300) or np.any(np.abs(delay) > 1e3):
        raise FormatError(f"{path}: a gain is over 300 dB, or a delay over 1000 s")
    # With enablePhaseOutput the file's phase is the lag, propagation included.
    lag = config.get("enablephaseoutput")
    turn = np.exp(-1j * phase) if lag else np.exp(1j * phase) * propagation(delay, carrier)
    fields = np.vstack([delay, np.radians(rays[3:])])
    dt = duration / planned if duration and planned else None
    return pack_rays(counts, 10 ** (decibels / 20) * turn, fields, carrier, dt)


def _read_config(trace: Path) -> dict[str, float]:
    """The settings that matter, from beside the trace or from the tool's ``Input`` folder."""
    folder = trace.absolute().parent
    outputs = [parent for parent in (folder, *folder.parents[:2]) if parent.name == "Output"]
    places = [folder / _CONFIG, *(output.parent / "Input" / _CONFIG for output in outputs)]
    path = next((place for place in places if place.is_file()), None)
    config: dict[str, float] = {}
    for number, line in enumerate(read_text(path).split("\n") if path else (), 1):
        if found := _SETTING.match(line[:200]):
            word = found[2].strip("\"' ").lower()
            value = {"true": 1.0, "false": 0.0}.get(word, to_number(word, decimal_comma=True))
            if value is None or not 0 <= value < np.inf:
                raise FormatError(f"{path}, line {number}: {found[1]} cannot be {found[2]!r}")
            config[found[1].lower()] = value
    return config


def _objects(path: Path, text: str, position: int) -> Iterator[tuple[int, Any]]:
    """Each JSON value with its line: one to a line, spread over lines, or in one array."""
    too_deep = f"{path}: the JSON nests deeper than the limit of {MAX_NESTING}"
    if re.search(rf"(?:\[\s*){{{MAX_NESTING + 1}}}", text):
        raise FormatError(too_deep)
    decoder, start = json.JSONDecoder(parse_int=float), re.compile(r"\S")
    line, counted = 1, 0
    while found := start.search(text, position):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        try:
            value, position = decoder.raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            raise FormatError(
                f"{path}, line {error.lineno}: the JSON is truncated or damaged ({error.msg})"
            ) from None
        except RecursionError:
            raise FormatError(too_deep) from None
        yield from ((line, item) for item in (value if isinstance(value, list) else [value]))


def _from_json(path: Path, text: str, start: int, link: tuple[int, ...]) -> tuple[Array, Array]:
    chosen, present = None, []
    for line, item in _objects(path, text, start):
        keys = item if isinstance(item, dict) else {}
        record = {key.lower().replace("_", ""): value for key, value in keys.items()}
        if missing := [key for key in (*_IDS[:2], *_FIELDS) if key not in record]:
            raise FormatError(f"{path}, line {line}: not a Q-D link, as it has no {missing[0]!r}")
        ids = tuple(record.get(key, 0.0) for key in _IDS)
        if not all(isinstance(value, float) for value in ids):
            raise FormatError(f"{path}, line {line}: node and array numbers must be numbers")
        present.append(",".join(f"{value:g}" for value in ids))
        if chosen is None and ids[: len(link)] == link:
            chosen = line, record
    if chosen is None:
        raise FormatError(
            f"{path}: there is no link {','.join(map(str, link))}; "
            f"as tx,rx,tx array,rx array the file has {' '.join(present[:24])}"
        )

    line, record = chosen
    counts, rows = None, []
    for key in _FIELDS:
        field = record[key] if isinstance(record[key], list) else [record[key]]
        steps = [step if isinstance(step, list) else [step] for step in field] or [[]]
        values = list(chain.from_iterable(steps))
        if not set(map(type, values)) <= {float, type(None)}:
            raise FormatError(f"{path}, line {line}: {key} must hold numbers as [step][path]")
        lengths = list(map(len, steps))
        if lengths != (counts := counts or lengths):
            raise FormatError(f"{path}, line {line}: {key} and delay differ in steps or paths")
        rows.append(np.array(values, float))
    return np.array(counts), np.array(rows)


def _from_text(path: Path, text: str) -> tuple[Array, Array]:
    cleaned = (line.replace('"', "").strip().rstrip(",;\t ") for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(cleaned, 1) if line]
    # A title is whatever precedes the first line that is made of numbers.
    numeric = re.compile(r"[-+\d.,;eE\s]*\d")
    lines = lines[next((i for i, (_, s) in enumerate(lines) if numeric.fullmatch(s)), len(lines)) :]
    if not lines:
        raise FormatError(f"{path}: not a Q-D trace; it is neither JSON nor lines of numbers")
    # Commas separate, unless something else does or no step has two paths to separate.
    other = next((mark for mark in ";\t" if any(mark in line for _, line in lines)), None)
    single = lines[0][1] in ("0", "1") and all(line.count(",") <= 1 for _, line in lines)
    if other is None and not (single and not any("." in line for _, line in lines)):
        other = ","

    counts: list[int] = []
    rows: list[list[float]] = [[] for _ in _FIELDS]
    remaining = iter(lines)
    for number, line in remaining:
        if not re.fullmatch(r"[0-9]{1,9}([.,]0*)?", line):
            raise FormatError(f"{path}, line {number}: expected a path count, got {line[:40]!r}")
        counts.append(int(re.split("[.,]", line)[0]))
        for row, name in zip(rows, _FIELDS if counts[-1] else (), strict=False):
            number, line = next(remaining, (number, ""))
            if not line:
                raise FormatError(
                    f"{path}, line {number}: the trace is truncated; "
                    f"step {len(counts)} has no {name}"
                )
            cells = line.split(other or ";")
            values = [to_number(cell, decimal_comma=other != ",") for cell in cells]
            if len(cells) != counts[-1]:
                raise FormatError(
                    f"{path}, line {number}: expected {counts[-1]} values of {name}, "
                    f"got {len(cells)}; the trace is truncated or damaged"
                )
            if None in values:
                cell = cells[values.index(None)]
                raise FormatError(f"{path}, line {number}: {cell[:40]!r} is not a number")
            row += values  # type: ignore[arg-type]
    return np.array(counts), np.array(rows, float)
