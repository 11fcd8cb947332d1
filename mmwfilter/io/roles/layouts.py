"""Matching a table's columns to roles. One layout must fit, or the file is refused."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.reading import Reading, listed
from mmwfilter.io.roles.names import ANGLE, names_link, plain_name, stated_unit
from mmwfilter.io.roles.shapes import family


class Layout(NamedTuple):
    """The roles that a table must fill, each with a test of its column.

    The first role holds the measurements, and the others go with its shape. A layout is tried
    only if none of a lower `rank` fits.
    """

    name: str
    needs: Mapping[str, Callable[[Column], bool]]
    rank: int = 0


def choose(
    table: Table, roles: Collection[str], names: Mapping[str, str] | None
) -> dict[str, Column]:
    """Return the columns that the user named, by role. ``a*`` and ``a,b`` name several."""
    chosen = {}
    for role, name in (names or {}).items():
        check.choice("column role", role, roles)
        if not (found := called(table, name)):
            raise ValueError(f"there is no column {name!r}; the file has {_contents(table)}")
        several = len(found) > 1 and ("*" in name or "," in name)
        if len(found) > 1 and not several:
            raise ValueError(f"{name!r} could be any of {listed([c.name for c in found])}")
        chosen[role] = family(found) if several else found[0]
    return chosen


def called(table: Table, name: str) -> list[Column]:
    """Return the columns that a user means by a name, a pattern, or a list of them."""
    return _called(table, name) or [c for n in name.split(",") for c in _called(table, n)]


def _called(table: Table, name: str) -> list[Column]:
    if "*" in name:
        pattern = name.strip().lower().replace("[", "[[]")
        return [c for c in table.columns if fnmatchcase(c.name.lower(), pattern)]
    exact = [c for c in table.columns if c.name == name][:1]
    whole = [c for c in table.columns if plain_name(c.name) == plain_name(name)][:1]
    return exact or whole or [c for c in table.columns if c.place[1].lower() == name.lower()]


def _contents(table: Table) -> str:
    names = listed([column.name for column in table.columns], 20) or "none"
    unread = [column.name for column in table.columns if not column.size]
    if not unread:
        return names
    return f"{names} ({listed(unread)}: empty, or a MATLAB object; save a table with writetable)"


def named(table: Table, pattern: str) -> list[Column]:
    """Return the columns whose plain names have a pattern."""
    return [c for c in table.columns if re.fullmatch(pattern, plain_name(c.place[1]))]


class Match:
    """A table whose columns have roles. What is taken from it goes into `reading`.

    Parameters
    ----------
    table : Table
    roles : mapping
        The pattern of plain names for each role.
    chosen : mapping
        Columns that have their role whatever their name.
    flag : str
        The option by which the user chooses.
    """

    def __init__(
        self,
        table: Table,
        roles: Mapping[str, str],
        chosen: Mapping[str, Column],
        flag: str = "--column",
    ) -> None:
        self.table, self.chosen, self.flag = table, dict(chosen), flag
        self.reading = Reading(str(table.path), notes=[*table.notes], warnings=[*table.warnings])
        self.by_user = set(chosen)
        self._roles = roles
        self._found: dict[str, Column | None] = {}
        self._flipped = False
        self.main = Column("", np.empty(0))

    def fitting(self, layouts: Sequence[Layout]) -> list[Layout]:
        """Return the layouts of the first rank that fit, and that use what the user chose."""
        needed = {role for layout in layouts for role in layout.needs if role in self.chosen}
        mains = needed & {next(iter(layout.needs)) for layout in layouts}
        fit = [
            layout
            for layout in layouts
            if mains <= layout.needs.keys()
            and all(self.candidates(role, test) for role, test in layout.needs.items())
        ]
        order = [(-len(needed & layout.needs.keys()), layout.rank) for layout in fit]
        return [layout for layout, key in zip(fit, order, strict=True) if key == min(order)]

    def settle(self, layouts: Sequence[Layout], what: str, hint: str) -> Layout:
        """Take the one layout that fits, or else say what was found and give the `hint`."""
        fit = self.fitting(layouts)
        hint += f"; {self.flag} ROLE=NAME takes the roles {', '.join(self._roles)}"
        if not fit:
            raise ValueError(f"found no {what} among the columns {_contents(self.table)}; {hint}")
        if len(fit) > 1:
            firsts = [self.candidates(*next(iter(each.needs.items())))[0].name for each in fit]
            options = (f"{each.name} ({name!r})" for each, name in zip(fit, firsts, strict=True))
            raise ValueError(f"the {what} could be {' or '.join(options)}; {hint}")
        self.reading.layout = fit[0].name
        for role, test in fit[0].needs.items():
            options_ = self.candidates(role, test)
            first = not self._found
            if not first:
                options_ = [c for c in options_ if self._goes_with(c)] or options_
            column = self._take(role, options_)
            self.main = column if first and column else self.main
        return fit[0]

    def candidates(self, role: str, test: Callable[[Column], bool] = bool) -> list[Column]:
        """Return the columns that could have a role."""
        if role in self.chosen:
            return [self.chosen[role]] if test(self.chosen[role]) else []
        used = [c for r, c in (self._found | self.chosen).items() if c and r != role]
        taken = {part for column in used for part in (column, *column.parts)}
        return [c for c in named(self.table, self._roles[role]) if c not in taken and test(c)]

    def _take(self, role: str, options: list[Column]) -> Column | None:
        near = [c for c in options if c.place[0] == self.main.place[0]]
        if near and (self._found or near[0].size >= max(c.size for c in options)):
            options = near  # a struct's own field, or a variable before a smaller field
        if len(options) > 1:
            raise ValueError(
                f"{'both' if len(options) == 2 else 'all of'} "
                f"{' and '.join(repr(column.name) for column in options[:12])} could be the "
                f"{role}; choose with {self.flag} {role}=NAME"
            )
        self._found[role] = options[0] if options else None
        if options:
            self.reading.columns[role] = options[0].names
        return self._found[role]

    def _goes_with(self, column: Column) -> bool:
        return column.shape in (self.main.shape, (1,), self.main.shape[:1], self.main.shape[-1:])

    def column(self, role: str, counts: bool = False) -> Column | None:
        """Return the column of a role, if there is one.

        A role that `counts` rows is not filled by a stray variable of another length.
        """
        if role not in self._found:
            options = self.candidates(role)
            fit = [c for c in options if self._goes_with(c) and (c.size > 1 or self.main.size < 2)]
            if counts and role not in self.chosen:
                if strays := [c.name for c in options if c.size != 1 and not fit]:
                    self.reading.warnings.append(
                        f"{listed(strays)} is not taken as the {role}, as it does not have a "
                        f"value for each row of {self.main.name!r}"
                    )
                options = []
            self._take(role, fit or options)
        return self._found[role]

    def __getitem__(self, role: str) -> Column:
        if (column := self.column(role)) is None:
            raise ValueError(f"no column gives the {role}; name one with {self.flag} {role}=NAME")
        return column

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the measurements, rows first."""
        return self.main.shape[::-1] if self._flipped else self.main.shape

    def orient(self, role: str) -> None:
        """Make the axis along which a role runs the first, as MATLAB often has it last."""
        if (column := self.column(role, counts=True)) and len(self.main.shape) == 2:
            self._flipped = column.shape == self.main.shape[1:] != self.main.shape[:1]

    def numbers(self, role: str, dtype: type = float, infinite: bool = False) -> Array:
        """Return the numbers of a role, rows first."""
        values = self.table.numbers(self[role], dtype, infinite)
        return values.T if self._flipped else values

    def spread(self, role: str, values: Array) -> Array:
        """Give a role's values, which may be by row, by column or for all, the main shape."""
        if len(self.shape) == 2 and values.shape == self.shape[:1]:
            values = values[:, None]
        elif values.shape not in (self.shape, (1,), self.shape[-1:]):
            raise ValueError(
                f"{self[role].name!r} has shape {values.shape}, but {self.main.name!r} {self.shape}"
            )
        return np.broadcast_to(values, self.shape)

    def unit(self, role: str, units: Collection[str], given: str | None = None) -> str | None:
        """Return the unit that a role's name states, or else the `given` one, and report it."""
        if unit := stated_unit(self[role].place[1], units) or given:
            self.reading.units[role] = unit
        return unit

    def radians(
        self, role: str, given: str | None, flag: str = "--unit ", turns: bool = False
    ) -> Array:
        """Return a role's angles. Their unit is in the name or `given`, and is never guessed.

        With `turns`, they may go round more than once.
        """
        name, values = self[role].name, self.numbers(role)
        if not (unit := self.unit(role, ANGLE, given)):
            raise ValueError(
                f"the unit of column {name!r} is unknown; pass {flag}deg or {flag}rad, "
                "or end its name with _deg or _rad"
            )
        if turns:
            return np.radians(values) if unit == "deg" else values
        if unit == "deg":
            self.table.refuse(abs(values) > 360, f"column {name!r} is beyond 360 degrees")
            return np.radians(values)
        cause = f"column {name!r} should be radians, but looks like degrees"
        self.table.refuse(abs(values) > 2 * np.pi + 1e-6, cause)
        return values

    def unused(self) -> list[Column]:
        """Return the columns that no role has taken so far."""
        taken = {name for names in self.reading.columns.values() for name in names}
        return [column for column in self.table.columns if taken.isdisjoint(column.names)]

    def other_links(self, pattern: str | None = None) -> Column | None:
        """Return an unused column, such as a cell's identity, that shows rows of several links.

        With a `pattern`, it is one of that plain name instead.
        """
        links = [column for column in self.table.columns if names_link(column.place[1])]
        for column in named(self.table, pattern) if pattern else links:
            fits = column.shape == self.shape[:1] and column not in self._found.values()
            if fits and not np.any(column.sample().real % 1):
                labels = self.table.labels(column)[column.cells == column.cells]
                if np.any(labels != labels[:1]):
                    return column
        return None

    def report(self) -> Reading:
        """Return the `reading`, with the columns that no role took."""
        taken = {name for names in self.reading.columns.values() for name in names}
        self.reading.left_out = [
            name
            for column in self.table.columns
            for name in (column.names if taken & {*column.names} else [column.name])
            if name and name not in taken
        ]
        return self.reading
