"""NIST Q-D traces, JSON and text."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.delimited import JSON_OPENING
from mmwfilter.io.containers.text import read_text, to_number
from mmwfilter.io.files import MAX_NESTING, blame
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles.rays import Rays, from_decibels
from mmwfilter.io.tools.blocks import FIELDS, Blocks

_IDS = ("tx", "rx", "paatx", "paarx")
_CONFIG, _ARRAYS = "paraCfgCurrent.txt", "PAAPosition.json"
_CARRIER, _DURATION, _STEPS = 60e9, 1.0, 10  # the tool's, where a config leaves them out
_NAMES = "carrierFrequency|totalTimeDuration|numberOfTimeDivisions|enablePhaseOutput"
_SETTING = re.compile(rf"^\W*({_NAMES})|[\t,;]\W*({_NAMES})\W*$", re.IGNORECASE)  # first or last


def is_qd_json(text: bytes) -> bool:
    """Tell JSON, perhaps under a title, from other text."""
    return bool(JSON_OPENING.search(text[:4096].decode(errors="ignore")))


def read_qd(
    path: Path,
    content: Blocks | bytes,
    reading: Reading,
    link: tuple[int, ...],
    arrays: tuple[int, ...],
) -> Rays:
    """Return one link of Q-D text, given as its blocks, or of Q-D JSON."""
    config_path = _find(path, _CONFIG, "Input")
    config = _read_config(config_path)
    planned = config.get("numberoftimedivisions")
    if isinstance(content, bytes):
        reading.layout = "Q-D JSON"
        counts, rays = _from_json(path, content.decode(), link, reading)
    else:
        reading.layout = "Q-D text"
        kept = _one_pair(path, len(content.counts), planned, link, arrays, reading)
        counts, rays = content.counts[kept], content.values[:, np.repeat(kept, content.counts)]
        if not (arrays or planned) and (turns := _taking_turns(counts, rays)):
            reading.warnings.append(
                f"its paths recur every {turns} steps, as those of several pairs of arrays do; "
                "pass their numbers as --arrays TX,RX"
            )
    reading.units = {"delay": "s", "gain": "dB", "phase": "rad", "angles": "deg"}
    reading.notes.append(f"settings from {config_path}" if config_path else f"no {_CONFIG}")
    found = Rays(counts, from_decibels(*rays[1:3]), np.vstack([rays[0], np.radians(rays[3:])]))
    if not config_path:
        signs_only = not np.any(abs(np.sin(rays[2])) > 1e-2)  # as reflections alone leave it
        return found._replace(phase="bare" if signs_only else None)

    if planned and abs(len(counts) - planned) > 1:
        reading.warnings.append(f"it has {len(counts)} steps, but {_CONFIG} says {planned:g}")
    if "carrierfrequency" not in config:
        reading.notes.append("they give no carrier, for which the tool takes 60 GHz")
    planned = planned or (_STEPS if len(counts) == _STEPS else None)
    duration = config.get("totaltimeduration", _DURATION)
    return found._replace(
        carrier=config.get("carrierfrequency", _CARRIER),
        dt=duration / planned if duration and planned else None,
        phase="lag" if config.get("enablephaseoutput") else "bare",
    )


def _find(trace: Path, name: str, home: str) -> Path | None:
    """A file beside the trace, or in the folder `home` of the tool's scenario.

    Links are taken both as they are named and as where they lead.
    """
    typed = Path(os.path.abspath(trace)).parent
    folders = [trace.parent.resolve(), trace.resolve().parent]
    for folder in [typed] * (typed.resolve() == folders[0]) + folders:
        outputs = [parent for parent in (folder, *folder.parents[:2]) if parent.name == "Output"]
        for place in (folder / name, *(output.parent / home / name for output in outputs)):
            if place.is_file():
                return place
    return None


def _one_pair(
    path: Path,
    blocks: int,
    planned: float | None,
    link: tuple[int, ...],
    arrays: tuple[int, ...],
    reading: Reading,
) -> Array:
    """Mark one pair of arrays' blocks in text, where each step has a block for every pair."""
    name = re.search(r"Tx(\d+)Rx(\d+)", f"{path.name} {path.resolve().name}", re.IGNORECASE)
    nodes = (int(name[1]), int(name[2])) if name else link[:2]
    if link and link[:2] != nodes:
        raise ValueError(
            f"a text trace holds one link; open Tx{link[0]}Rx{link[1]}.txt for that one"
        )
    source = "--arrays"
    if not arrays and (listing := _find(path, _ARRAYS, "Output/Visualizer")):
        arrays, source = _count_arrays(listing, nodes), _ARRAYS
    if not arrays:
        if planned and blocks >= planned + min(2, planned):
            raise ValueError(
                f"it has {blocks} blocks of paths, but {_CONFIG} says {planned:g} steps. If the "
                "nodes have several arrays, pass their numbers as --arrays TX,RX; if not, 1,1"
            )
        arrays, source = (1, 1), f"as no {_ARRAYS} or --arrays says otherwise"
    pair, pairs = link[2:] or (0, 0), arrays[0] * arrays[1]
    held = f"{arrays[0]}×{arrays[1]} arrays ({source})"
    if blocks % pairs or (source == _ARRAYS and pairs > 1 and blocks == planned):
        raise ValueError(
            f"its {blocks} blocks of paths do not fit the steps of {held}; see --arrays"
        )
    if pair[0] >= arrays[0] or pair[1] >= arrays[1]:
        raise ValueError(f"there is no pair {pair[0]},{pair[1]} among {held}")
    reading.notes.append(f"pair {pair[0]},{pair[1]} of {held}")
    return np.arange(blocks) % pairs == pair[0] * arrays[1] + pair[1]


def _taking_turns(counts: Array, rays: Array) -> int | None:
    """The least period at which blocks are far more alike than neighbouring ones, if any."""
    blocks = np.repeat(np.arange(len(counts)), counts)
    sums = np.array([np.bincount(blocks, row, len(counts)) for row in np.nan_to_num(rays)])

    def change(lag: int) -> Array:
        return np.quantile(abs(sums[:, lag:] - sums[:, :-lag]), 0.8, axis=1)

    periods = (p for p in range(2, min(65, len(counts) // 3)) if len(counts) % p == 0)
    return next((p for p in periods if np.sum(4 * change(p) < change(1)) > 1), None)


def _count_arrays(path: Path, nodes: tuple[int, ...]) -> tuple[int, ...]:
    """How many arrays two nodes have. Nodes that are unknown will do if all have as many."""
    with blame(path, "PAAPosition.json"):
        items = (item for _, item in _objects(path, read_text(path), 0))
        records = [{key.lower(): value for key, value in item.items()} for item in items]
        sizes = Counter(node for node, _ in {(r["node"], r["paa"]) for r in records})
    if nodes:
        return tuple(sizes[node] for node in nodes) if all(map(sizes.get, nodes)) else ()
    if len(set(sizes.values())) > 1:
        raise ValueError("its nodes differ in their arrays; name the two with --link TX,RX")
    return tuple(set(sizes.values())) * 2


def _read_config(path: Path | None) -> dict[str, float]:
    """The settings that matter."""
    config: dict[str, float] = {}
    for number, line in enumerate(read_text(path).split("\n") if path else (), 1):
        if found := _SETTING.search(line := line[:200]):
            name, word = found[1] or found[2], line.replace(found[0], "").strip("\"' \t,;=")
            value = {"true": 1.0, "false": 0.0}.get(word.lower(), to_number(word, True))
            if value is None or not 0 <= value < np.inf:
                raise FormatError(f"{path}, line {number}: {name} cannot be {word!r}")
            config[name.lower()] = value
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


def _from_json(
    path: Path, text: str, link: tuple[int, ...], reading: Reading
) -> tuple[Array, Array]:
    chosen, present, opening = None, [], JSON_OPENING.search(text)
    for line, item in _objects(path, text, opening.start() if opening else 0):
        keys = item if isinstance(item, dict) else {}
        record = {key.lower().replace("_", ""): value for key, value in keys.items()}
        if missing := [key for key in (*_IDS[:2], *FIELDS) if key not in record]:
            raise FormatError(f"{path}, line {line}: not a Q-D link, as it has no {missing[0]!r}")
        ids = tuple(record.get(key, 0.0) for key in _IDS)
        if not all(isinstance(value, float) for value in ids):
            raise FormatError(f"{path}, line {line}: node and array numbers must be numbers")
        present.append(",".join(f"{value:g}" for value in ids))
        if chosen is None and ids[: len(link)] == link:
            chosen = line, record, present[-1]
    if chosen is None:
        raise FormatError(
            f"{path}: there is no link {','.join(map(str, link))}; "
            f"as tx,rx,tx array,rx array the file has {' '.join(present[:24])}"
        )

    line, record, name = chosen
    reading.notes.append(f"link {name}, of {len(present)}")
    counts, rows = None, []
    for key in FIELDS:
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
