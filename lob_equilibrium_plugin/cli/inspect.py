"""The command that shows how files are read."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lob_equilibrium_plugin.cli import options
from lob_equilibrium_plugin.cli.market_folder import market_folder
from lob_equilibrium_plugin.cli.output import print_json, print_note, print_summary, progress_bar
from lob_equilibrium_plugin.cli.reading import column_names, with_read_options
from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.display import Summary
from lob_equilibrium_plugin.errors import SEE_INSPECT, DataError, ParameterError

if TYPE_CHECKING:
    from lob_equilibrium_plugin.auditing.own.candidates import Names
    from lob_equilibrium_plugin.data.adapter import Reader
    from lob_equilibrium_plugin.data.stream.feed import Feed
    from lob_equilibrium_plugin.inspection.files import FileAccount
    from lob_equilibrium_plugin.inspection.market import MarketAccount


@with_read_options
def inspect(
    book: Annotated[
        list[str] | None, Argument(metavar="BOOK", help="Order-book data: files, folders or globs.", show_default=False)
    ] = None,
    *,
    trades: options.TradeFiles = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FOLDER", help="Write book.parquet and trades.parquet here.")
    ] = None,
    tick: options.Tick = None,
    hours: options.HoursFlag = None,
    json: options.JsonFlag = False,
    orders: options.OwnOrders = None,
    fills: options.OwnFills = None,
    order_columns: options.OrderColumns = None,
    fill_columns: options.FillColumns = None,
    read: ReadOptions,
) -> None:
    """Show how market data, or your own orders and fills, are read, and what is left out."""
    from lob_equilibrium_plugin.auditing.own.candidates import Names
    from lob_equilibrium_plugin.auditing.own.exports import is_an_export
    from lob_equilibrium_plugin.plugins import reader_for

    reader = reader_for(read)
    if book and not (orders or fills or trades) and is_an_export(book, reader):
        book, orders = None, book
    if bool(book) == bool(orders or fills) or (not book and (trades or output)):
        raise ParameterError("Give market data, or else --orders, --fills or both. Inspect the two apart.")
    if book:
        _inspect_market(book, trades, reader, output, tick, hours, json)
    else:
        names = Names.of(column_names("--order-column", order_columns), column_names("--fill-column", fill_columns))
        _inspect_own(orders or None, fills or None, reader, names, json)


def _inspect_own(orders: list[str] | None, fills: list[str] | None, reader: Reader, names: Names, json: bool) -> None:
    from lob_equilibrium_plugin.auditing.accounts import own_account
    from lob_equilibrium_plugin.auditing.own.reading import read_own

    account = own_account(read_own(orders, fills, reader, None, names, needs_fills=False))
    warnings = [*account.warnings, *reader.unmet_columns()]
    if json:
        print_json({"files": _as_dicts(account.files), **account.counts, "notes": account.notes, "warnings": warnings})
    else:
        tables = [*(file.table() for file in account.files), *account.tables()]
        print_summary(Summary(tables, [*account.notes, *(f"Warning: {message}" for message in warnings)]))


def _inspect_market(
    book: list[str],
    trades: list[str] | None,
    reader: Reader,
    output: Path | None,
    tick: float | None,
    hours: str | None,
    json: bool,
) -> None:
    from lob_equilibrium_plugin.data.stream.feed import scan
    from lob_equilibrium_plugin.inspection.files import file_accounts
    from lob_equilibrium_plugin.inspection.market import market_account

    def account(feed: Feed) -> MarketAccount:
        return market_account(feed, begin_writing())

    files = [*file_accounts(book, reader, "book"), *(file_accounts(trades, reader, "trades") if trades else ())]
    try:
        with (
            market_folder(output, "read by lob-eq", book, trades) as begin_writing,
            progress_bar("Reading") as progress,
        ):
            market = scan(book, trades, reader, account, tick=tick, hours=hours, causal=False, progress=progress)
    except DataError as error:
        if not json:
            print_summary(Summary([table for file in files for table in (file.table(), file.first_rows) if table]))
        raise DataError(str(error).removesuffix(SEE_INSPECT)) from error
    _show(files, market, json)
    if output:
        print_note(f"Wrote book.parquet and trades.parquet to {output}.")


def _as_dicts(files: list[FileAccount]) -> list[dict[str, object]]:
    return [{name: getattr(file, name) for name in ("name", "format", "columns", "unread")} for file in files]


def _show(files: list[FileAccount], market: MarketAccount, as_json: bool) -> None:
    warnings = [message.removesuffix(SEE_INSPECT) for message in market.warnings]
    if as_json:
        lists = {"sessions": market.sessions, "left_out": market.left_out, "warnings": warnings}
        print_json({"files": _as_dicts(files), **market.figures, **lists})
    else:
        tables = [*(file.table() for file in files), *market.tables()]
        print_summary(Summary(tables, [f"Warning: {message}" for message in warnings]))
