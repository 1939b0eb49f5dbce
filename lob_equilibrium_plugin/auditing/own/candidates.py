"""Which of a table's columns could serve for each of our fields."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.names import OF_FILLS, OF_ORDERS, in_order_of
from lob_equilibrium_plugin.data.parse.column_names import plain_name
from lob_equilibrium_plugin.errors import DataError, ParameterError

SPELLINGS = {"orders": OF_ORDERS, "fills": OF_FILLS}
_SHARED_NAMES = {"action": "type"}  # in the `columns` of all inputs, and here
_MAY_SHARE = ("side", "kind", "status", "type", "filled", "last_size")  # their columns with another field
_ESSENTIAL = ("order_id", "ts", "side", "price", "size", "ended", "fee")


@dataclass(frozen=True)
class Names:
    """The user's own names for the columns, by role and then by our name."""

    by_role: Mapping[str, Mapping[str, str]]

    @classmethod
    def of(cls, of_orders: Mapping[str, str] | None, of_fills: Mapping[str, str] | None) -> "Names":
        return cls({"orders": of_orders or {}, "fills": of_fills or {}})

    def __post_init__(self) -> None:
        for role, names in self.by_role.items():
            if not isinstance(names, Mapping) or not all(isinstance(each, str) for each in names.values()):
                raise ParameterError(f"{role[:-1]}_columns must map our names to yours, as in {{'ts': 'time'}}.")
            if unknown := [ours for ours in names if ours not in SPELLINGS[role]]:
                raise ParameterError(
                    f"{unknown[0]!r} is not one of our columns of {role}. Our name comes first, as in ts=time. "
                    f"Choose from: {', '.join(SPELLINGS[role])}."
                )


class Candidates(dict[str, list[str]]):
    """By our name, with the preferred first. A field that is named has that column alone, or none if it is "".

    The user's `own` names for this role come first, then those `shared` by all inputs, then those that a broker's
    description has `described`, and last the common spellings.
    """

    def __init__(
        self,
        table: pa.Table,
        role: str,
        own: Mapping[str, str],
        shared: Mapping[str, str],
        described: Mapping[str, str],
    ) -> None:
        self._table, self._role = table, role
        self.fee_sign = 0  # that of a charge, where the fee's name states it
        settled = self._present(described)
        hints = self._present({_SHARED_NAMES.get(ours, ours): theirs for ours, theirs in shared.items()})
        settled |= {ours: theirs for ours, theirs in hints.items() if not (theirs and self._may_differ(ours))}
        settled |= self._present(own, must_exist=True)
        taken = {name for ours, theirs in settled.items() for name in theirs if ours not in _MAY_SHARE}
        for ours in SPELLINGS[role]:
            common = [name for name in self.spelled(ours) if name not in taken]
            self[ours] = settled.get(ours, list(dict.fromkeys([*hints.get(ours, []), *common])))
        self._refuse_doubles(described)

    def __missing__(self, ours: str) -> list[str]:
        return []

    def spelled(self, ours: str) -> list[str]:
        """Return the columns with one of a field's common names. Those that are empty count only if all are."""
        names, table = in_order_of(self._table.column_names, SPELLINGS[self._role][ours]), self._table
        filled = [name for name in names if table[table.column_names.index(name)].null_count < len(table)]
        return filled or names[:1]

    def _may_differ(self, ours: str) -> bool:
        """A name for all inputs may have been meant for the orders alone, so the data can overrule it for the fills."""
        return ours == "order_id" or (self._role == "fills" and ours in ("ts", "price", "size"))

    def _present(self, names: Mapping[str, str], must_exist: bool = False) -> dict[str, list[str]]:
        found = {ours: self._named(ours, theirs) for ours, theirs in names.items()}
        absent = [ours for ours, theirs in names.items() if theirs and not found[ours]]
        if absent and must_exist:
            shown = ", ".join(repr(name[:40]) for name in self._table.column_names[:30])
            raise DataError(f"it has no column named {names[absent[0]]!r}, given for {absent[0]}. It has {shown}.")
        return {ours: theirs for ours, theirs in found.items() if ours not in absent}

    def _named(self, ours: str, theirs: str) -> list[str]:
        names = self._table.column_names
        if theirs in names:
            return [theirs]
        alike = [name for name in names if theirs and plain_name(name) == plain_name(theirs)]
        if ours == "fee" and alike and theirs.startswith(("-", "+")):
            self.fee_sign = int(f"{theirs[0]}1")
        return alike[:1]

    def _refuse_doubles(self, described: Mapping[str, str]) -> None:
        names, essential = self._table.column_names, {name for ours in _ESSENTIAL for name in self[ours][:1]}
        for name in {name for theirs in self.values() for name in theirs}:
            if names.count(name) > 1 or (f"{name} (2)" in names and name in essential - set(described.values())):
                raise DataError(f"two columns are named {name!r}. Rename or remove one.")
