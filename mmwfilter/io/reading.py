"""The report of what a reader took for what. It goes to the logger ``mmwfilter.read``."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

LOGGER = logging.getLogger("mmwfilter.read")


@dataclass
class Reading:
    """How one file was understood. `warnings` are the notes that may mean a wrong result."""

    file: str
    layout: str = ""
    columns: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        counts = ", ".join(f"{what.replace('_', ' ')}: {n:,}" for what, n in self.counts.items())
        roles = [
            role
            + (f" = {_span(self.columns[role])}" if any(self.columns.get(role, ())) else "")
            + (f" in {self.units[role]}" if role in self.units else "")
            for role in self.columns | self.units
        ]
        parts = [", ".join(roles), *self.notes]
        parts += [f"left out {listed(self.left_out)}"] if self.left_out else []
        return f"Read {self.file} as {self.layout} ({counts}).\n  {'; '.join(filter(None, parts))}."

    def announce(self, **counts: int) -> None:
        """Give the warnings, and log the rest. The record's attribute ``read`` has it as data."""
        self.counts = {what: int(count) for what, count in counts.items()}
        for message in self.warnings:
            warnings.warn(f"{self.file}: {message}", stacklevel=3)
        LOGGER.info("%s", self, extra={"read": asdict(self)})


def listed(names: Sequence[str], most: int = 12) -> str:
    """Quote the first few names for a message. One is shortened only if it is absurdly long."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    shown = [name[:120] for name in names[:most]]
    return ", ".join(map(repr, shown if len({*shown}) == len(shown) else names[:most])) + more


def _span(names: Sequence[str]) -> str:
    return listed(names) if len(names) < 4 else f"{listed(names[:1])} to {listed(names[-1:])}"
