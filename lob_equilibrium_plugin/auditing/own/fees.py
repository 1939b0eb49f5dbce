"""The fees of fills, as amounts in the price's currency, and the multiplier that turns them into price units."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.exports import PLAIN_TABLE
from lob_equilibrium_plugin.auditing.own.names import spelling
from lob_equilibrium_plugin.auditing.own.sheets import OwnSheet
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints, Records
from lob_equilibrium_plugin.data.parse.values import flat, parse_numbers
from lob_equilibrium_plugin.errors import DataError

_OF_FEES = re.compile(r"fees?$|commissions?$")
_LEAST_RATE, _USUAL_RATE, _MOST_RATE = 1e-6, 0.003, 0.05  # of a fill's value
_MOSTLY = 0.8
_LEAST_PER_CONTRACT = 0.2  # in money: far more than a share is charged


def read_fees(sheet: OwnSheet, fills: Records) -> None:
    """Write each fill's fee. One in the coin that was traded is converted at the fill's own price."""
    unread = [name for name in sheet.table.column_names if _OF_FEES.search(spelling(name))]
    unread = [name for name in unread if name != sheet.found.get("fee") and sheet.table[name].null_count < len(sheet)]
    if sheet.export.format == PLAIN_TABLE:
        sheet.warnings += [f"The column {name!r} was not read. Give all costs as one `fee`." for name in unread]
    if is_inverse := _is_inverse(sheet):
        sheet.warnings.append("These look like inverse contracts, for which the totals in money are wrong.")
    if "fee" not in sheet.found:
        return
    rows, amounts, currencies = _charges(sheet)
    is_own, is_base, is_foreign = _kinds_of_currency(sheet, rows, currencies)
    # An inverse contract's size is in money, and its fee in the coin is then far too small a share of that.
    is_foreign |= is_base & (is_inverse | (np.abs(amounts) < _LEAST_RATE * fills["size"][rows]))
    if (is_unknown := np.isnan(amounts) | (is_foreign & (amounts != 0))).any():
        named = ", ".join(sorted(set(currencies[is_unknown]) - {""})[:5])
        sheet.warnings.append(
            f"Fees counted as zero, as they are not amounts in the price's currency: {is_unknown.sum():,}. "
            + (f"Convert those in {named}." if named else "Correct those cells.")
        )
    if assumed := sorted(set(currencies[~is_own & ~is_base & ~is_foreign & (amounts != 0)]) - {""}):
        sheet.warnings.append(
            f"Fees in {', '.join(assumed[:5])} were assumed to be in the price's currency. If not, convert them."
        )
    in_money = np.where(is_unknown, 0.0, np.nan_to_num(amounts * np.where(is_base, fills["price"][rows], 1)))
    fills["fee"] = np.bincount(rows, in_money, len(fills)) * (sheet.candidates.fee_sign or 1)
    fills["fee_is_signed"] = sheet.candidates.fee_sign != 0


def _charges(sheet: OwnSheet) -> tuple[Ints, Floats, np.ndarray]:
    """Return the row, amount and currency of each charge. A cell may hold several, as a list of records."""
    column, currencies = flat(sheet.table[sheet.found["fee"]]), _in_capitals(sheet.texts("fee_currency"))
    if not (pa.types.is_string(column.type) or pa.types.is_nested(column.type)):
        rows = np.flatnonzero(~np.isnan(amounts := sheet.amounts("fee")))
        return rows, amounts[rows], currencies[rows]
    cells = zip(column.to_pylist(), sheet.is_given("fee"), strict=True)
    found = [(row, *charge) for row, (cell, is_given) in enumerate(cells) if is_given for charge in _in(cell, sheet)]
    rows = np.array([row for row, _, _ in found], np.int64)
    units = _in_capitals(np.array([unit for _, _, unit in found], object))
    decimal = "." if pa.types.is_nested(column.type) else sheet.source.decimal
    amounts = parse_numbers(pa.array([amount for _, amount, _ in found], pa.string()), decimal, lenient=True)
    return rows, amounts, np.where(units != "", units, currencies[rows])


def _in(cell: Any, sheet: OwnSheet) -> Iterator[tuple[str, str]]:
    """Yield the amounts and currencies in a cell, such as "0.02 USD" or {"cost": 0.02, "currency": "USD"}."""
    if isinstance(cell, str) and cell.startswith(("[", "{")):  # a list or a record, saved as text
        with suppress(ValueError, SyntaxError, RecursionError):
            cell = ast.literal_eval(cell.replace("null", "None"))
    if isinstance(cell, list):
        yield from (charge for each in cell for charge in _in(each, sheet))
    elif isinstance(cell, dict):
        if (amount := cell.get("cost", cell.get("amount", "unknown"))) is not None:
            yield str(amount), str(cell.get("currency") or "")
    elif cell is not None:
        yield sheet.split_unit(re.sub(r"(?<=\d)_(?=\d)", "", str(cell).strip()))


def _kinds_of_currency(sheet: OwnSheet, rows: Ints, currencies: np.ndarray) -> tuple[Bools, Bools, Bools]:
    """Say which fees are known to be in the price's currency, in the coin traded, and in another."""
    own, symbol = _in_capitals(sheet.texts("currency"))[rows], sheet.symbol
    is_named = currencies != ""
    kinds = {each: (symbol.has_as_quote(each), symbol.has_as_base(each)) for each in set(currencies)}
    is_quote, is_base = np.array([kinds[each] for each in currencies], np.bool_).reshape(-1, 2).T
    is_own = is_named & np.where(own != "", own == currencies, is_quote)
    return is_own, is_base & ~is_own, is_named & ~is_own & ~is_base & ((own != "") | symbol.is_a_pair)


def _in_capitals(words: np.ndarray) -> np.ndarray:
    return np.array([word.upper() for word in words], object)


def stated_multiplier(sheet: OwnSheet) -> float | None:
    """Return a contract's multiplier from its own column, or else from one of each fill's value in money."""
    if ((own := sheet.amounts("multiplier")) > 0).any():
        return float(np.median(own[own > 0]))
    if (ratio := _round_ratio_of_value(sheet, price_power=1)) is None or _is_inverse(sheet):
        return None
    return 1.0 if 0.9 < ratio < 1.1 else ratio


def _is_inverse(sheet: OwnSheet) -> bool:
    """An inverse contract is worth 1, 10 or 100 of money, so its value in the coin is that over the price."""
    if sheet.symbol.is_inverse:
        return True
    return (
        sheet.symbol.plain.endswith("USD")
        and _round_ratio_of_value(sheet, price_power=-1) in (1, 10, 100)
        and _round_ratio_of_value(sheet, price_power=1) != 1
    )


def _round_ratio_of_value(sheet: OwnSheet, price_power: int) -> float | None:
    """Return value / (size × price^power), if that is one round number. An exchange rate or a net value gives none."""
    size, price = ("filled", "fill_price") if sheet.role == "orders" else ("size", "price")
    with suppress(DataError), np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.abs(sheet.amounts("value") / (sheet.amounts(size) * sheet.amounts(price) ** price_power))
        ratios = ratios[(ratios > 0) & (ratios < np.inf)]
        if len(ratios) and np.allclose(ratios, rounded := float(f"{np.median(ratios):.3g}"), rtol=1e-5, atol=0):
            return rounded
    return None


def looks_like_a_contract(sheet: OwnSheet) -> bool:
    classes = " ".join(set(sheet.texts("asset_class")))
    return bool(sheet.symbol.is_a_contract or re.search(r"fut|opt|fop", classes, re.I))


def settle_fee_signs(fills: Records, counts: Bools, is_taker: Bools) -> Iterator[str]:
    """Some venues write a charge as negative. Takers show that, as they are hardly ever paid."""
    for file in np.unique(fills["file"]):
        is_open = counts & (fills["file"] == file) & ~fills["fee_is_signed"] & (fills["fee"] != 0)
        is_negative = fills["fee"] < 0
        if (is_open & is_taker).any() and is_negative[is_open & is_taker].mean() >= _MOSTLY:
            fills["fee"][is_open] *= -1
            yield (
                "The fees of fills that took liquidity are negative, so a negative fee was read as a charge. If they "
                "are rebates, say so with --fill-column fee=+NAME."
            )
        elif is_open.any() and is_negative[is_open].all():
            yield (
                "Every fee is negative, and was read as a rebate. If they are charges, say so with --fill-column "
                "fee=-NAME; if not, fee=+NAME ends this warning."
            )


def unit_warnings(fills: Records, multiplier: float | None, is_a_contract: bool) -> Iterator[str]:
    charged = fills[fills["valid"] & (fills["fee"] != 0)]
    per_unit = np.abs(charged["fee"]) / charged["size"] / (multiplier or 1)
    typical, rate = (
        float(np.median(each)) if len(charged) else np.nan for each in (per_unit, per_unit / charged["price"])
    )
    is_per_contract = typical >= _LEAST_PER_CONTRACT and np.allclose(per_unit, round(typical, 2), rtol=1e-9)
    ignores_the_size = len(set(charged["fee"])) <= 2 < len(set(charged["size"]))
    if multiplier is None and len(fills) and (is_a_contract or is_per_contract):
        yield (
            "These look like contracts, but no multiplier is known, so fees and amounts of money assume 1. "
            "Give --multiplier."
        )
    elif (ignores_the_size or rate < _LEAST_RATE) and np.abs(charged["fee"]).max() < _USUAL_RATE:
        yield "The fees look like rates, and not amounts. Give each fill's whole fee, in money."
    elif rate > _MOST_RATE:
        yield f"The typical fee is over {_MOST_RATE:.0%} of its fill's value. Check its unit, and --multiplier."
