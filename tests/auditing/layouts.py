"""One random history of orders, and a writer for each layout that brokers give it in.

A writer returns the orders and the fills. It adds the repeats, and whichever mistakes its layout can undo.
"""

import datetime
import json
import random
from dataclasses import dataclass, field, replace
from types import SimpleNamespace as Part
from typing import NamedTuple

import pandas as pd

from support import SECOND, T0, book_frame

SYMBOL, SECONDS = "ABCUSDT", 400


@dataclass(frozen=True)
class Fill:
    id: int
    second: int
    price: float
    size: int
    is_maker: bool
    mistake: str = ""  # it was first "mispriced", or is "phantom" and was busted

    @property
    def fee(self):
        return self.size / 100


@dataclass
class Order:
    id: int
    second: int
    ended: int
    side: str
    price: float | None
    size: int  # without what any order that it replaces has filled
    fills: list = field(default_factory=list)
    replaces: "Order | None" = None
    is_replaced: bool = False

    @property
    def real_fills(self):
        return [fill for fill in self.fills if fill.mistake != "phantom"]

    @property
    def filled(self):
        return sum(fill.size for fill in self.real_fills)

    @property
    def filled_before(self):
        return self.replaces.filled if self.replaces else 0

    @property
    def first_id(self):
        return (self.replaces or self).id

    @property
    def kind(self):
        return "market" if self.price is None else "limit"


def history(seed):
    """Return some orders, and a market in which their fills are printed."""
    draw, orders, ids = random.Random(seed), [], iter(range(7000, 9000))
    for second in range(5, SECONDS - 80, 20):
        side, size = draw.choice(["buy", "sell"]), draw.randint(20, 60)
        own, far = (100.0, 100.02) if side == "buy" else (100.02, 100.0)
        if draw.random() < 0.25:
            orders.append(
                Order(next(ids), second, second, side, None, size, [Fill(next(ids), second, far, size, False)])
            )
            continue
        orders.append(first := resting(draw, ids, second, side, own, size))
        if first.filled < first.size and draw.random() < 0.5:
            price = round(own + (0.01 if side == "buy" else -0.01), 2)
            orders.append(replace(resting(draw, ids, first.ended, side, price, size), replaces=first))
            first.is_replaced = True
    rows = [(second, [(100.0, 50 + second % 7)], [(100.02, 40 + second % 5)]) for second in range(SECONDS)]
    prints = [
        (at(fill.second), fill.price, fill.size, "sell" if (order.side == "buy") == fill.is_maker else "buy")
        for order, fill in real_fills(orders)
    ]
    return orders, book_frame(rows), pd.DataFrame(prints, columns=["ts", "price", "size", "side"])


def resting(draw, ids, second, side, price, size):
    order, sizes = Order(next(ids), second, second + 8, side, price, size), [draw.randint(1, 6), draw.randint(1, 6)]
    sizes = draw.choice([[], sizes[:1], sizes, [sizes[0]] * 2, [*sizes, size - sum(sizes)]])
    for step, part in enumerate(sizes, 2):
        order.fills.append(Fill(next(ids), second + step, price, part, True, draw.choice(["", "", "mispriced"])))
    if order.filled == size:
        order.ended = order.fills[-1].second
    elif draw.random() < 0.4:
        order.fills.append(Fill(next(ids), second + 6, price, 3, True, "phantom"))
    return order


def at(second):
    return pd.Timestamp(T0 + second * SECOND, tz="UTC")


def ms(second):
    return at(second).value // 10**6


def mispriced(order, fill):
    return round(fill.price + (-0.01 if order.side == "buy" else 0.01), 2)


def repeated(rows, draw):
    """Copy some rows, as overlapping downloads do, and sometimes list the newest first."""
    rows = [*rows, *draw.sample(rows, len(rows) // 4)]
    return rows[:: draw.choice([1, -1])]


def real_fills(orders):
    return [(order, fill) for order in orders for fill in order.real_fills]


def executions(orders):
    """Yield each order, fill, kind of row and price, with the mistakes and what undid them."""
    for order in orders:
        for fill in order.fills:
            yield order, fill, "trade", mispriced(order, fill) if fill.mistake == "mispriced" else fill.price
            if fill.mistake:
                yield order, fill, "correction" if fill.mistake == "mispriced" else "bust", fill.price


def saved(path, text):
    path.write_text(text)
    return path


def clean(orders, draw, folder):
    of_orders = [
        {"order_id": each.id, "ts": at(each.second), "side": each.side, "price": each.price, "size": each.size}
        | {"ended": at(each.ended)}
        for each in orders
    ]
    of_fills = [
        {"order_id": order.id, "ts": at(fill.second), "price": fill.price, "size": fill.size, "fee": fill.fee}
        for order, fill in real_fills(orders)
    ]
    return pd.DataFrame(of_orders), pd.DataFrame(of_fills)


def workbook(orders, draw, folder):
    """One sheet of each, with amendments under one id, and a negative size for a bust."""
    of_orders = [
        {"Order No": each.first_id, "Created": at(each.second).tz_localize(None), "B/S": each.side[0].upper()}
        | {"Limit Price": each.price, "Qty": each.size + each.filled_before}
        | {"Closed At": None if each.is_replaced else at(each.ended).tz_localize(None)}
        for each in orders
    ]
    of_fills = [
        {"Trade ID": fill.id, "Order No": order.first_id, "Time": at(fill.second).tz_localize(None), "Price": price}
        | {"Qty": -fill.size if kind == "bust" else fill.size, "Commission": fill.fee}
        | {"Type": "Correction" if kind == "correction" else "Trade"}
        for order, fill, kind, price in executions(orders)
    ]
    with pd.ExcelWriter(path := folder / "history.xlsx", engine="openpyxl") as writer:
        pd.DataFrame(repeated(of_orders, draw)).to_excel(writer, sheet_name="Orders", index=False, startrow=2)
        pd.DataFrame(repeated(of_fills, draw)).to_excel(writer, sheet_name="Fills", index=False)
    return path, path


def fix_reports(orders, version):
    def report(order, second, exec_type, status, **more):
        terms = {54: 1 + (order.side == "sell"), 38: order.size + order.filled_before, 40: 1 + bool(order.price)}
        ids = {35: 8, 37: f"V{order.first_id}", 11: order.id, 17: f"E{order.id}{exec_type}", 55: SYMBOL}
        fields = ids | {150: exec_type, 39: status, 60: f"{at(second):%Y%m%d-%H:%M:%S}.000"} | terms
        return fields | ({44: order.price} if order.price else {}) | {int(tag[1:]): each for tag, each in more.items()}

    for order in orders:
        if order.replaces:
            yield report(order.replaces, order.second, "E", "E", t11=order.id, t41=order.replaces.id)
            yield report(order, order.second, 5, 5 if version == "4.2" else 0, t41=order.replaces.id)
        else:
            yield report(order, order.second, 0, 0)
        for _, fill, kind, price in executions([order]):
            state = 2 if order.filled == order.size and fill is order.fills[-1] else 1
            fields = {"t17": f"{kind}{fill.id}", "t31": price, "t32": fill.size, "t12": 0.01, "t13": 1}
            fields |= {} if kind == "trade" else {"t19": f"trade{fill.id}"}
            second, code = fill.second + 30 * (kind != "trade"), ("trade", "bust", "correction").index(kind)
            if version == "4.2":
                yield report(order, second, state, state, t20=code, **fields)
            else:
                yield report(order, second, "FHG"[code], state, **fields)
        if order.filled < order.size and not order.is_replaced:
            yield report(order, order.ended, 4, 4, t11=f"X{order.id}", t41=order.id)


def fix_log(orders, draw, folder, version="4.4", delimiter="\x01"):
    lines = [
        f"20240102-09:00:00.000 : 8=FIX.{version}{delimiter}"
        + "".join(f"{tag}={value}{delimiter}" for tag, value in report.items())
        for report in repeated(list(fix_reports(orders, version)), draw)
    ]
    heartbeat = delimiter.join([f"8=FIX.{version}", "35=0", ""])
    return saved(folder / "messages.log", "\n".join([heartbeat, *lines])), None


def old_fix_log(orders, draw, folder):
    return None, fix_log(orders, draw, folder, "4.2", "|")[0]


def fix_table(orders, draw, folder):
    pd.DataFrame(repeated(list(fix_reports(orders, "4.4")), draw), dtype=object).to_csv(folder / "fix.csv", index=False)
    return folder / "fix.csv", folder / "fix.csv"


def alpaca_order(order, status, filled):
    ends = dict.fromkeys(("filled_at", "canceled_at", "replaced_at"))
    ends |= {f"{status}_at": at(order.ended).isoformat()} if f"{status}_at" in ends else {}
    return {
        **{"id": f"v-{order.id}", "client_order_id": f"c-{order.id}", "submitted_at": at(order.second).isoformat()},
        **{"updated_at": at(order.ended + 1).isoformat(), **ends, "symbol": SYMBOL, "side": order.side},
        **{"replaces": order.replaces and f"v-{order.replaces.id}", "qty": str(order.size + order.filled_before)},
        **{"filled_qty": str(filled), "filled_avg_price": None, "type": order.kind, "time_in_force": "day"},
        **{"limit_price": order.price and str(order.price), "stop_price": None, "status": status, "legs": None},
    }


def alpaca_status(order):
    return "replaced" if order.is_replaced else "filled" if order.filled == order.size else "canceled"


def alpaca(orders, draw, folder):
    activities = [
        {"id": f"2024::{fill.id}", "activity_type": "FILL", "transaction_time": at(fill.second).isoformat()}
        | {"type": "partial_fill", "price": str(fill.price), "qty": str(fill.size), "side": order.side}
        | {"cum_qty": str(sum(each.size for each in order.real_fills if each.id <= fill.id)), "symbol": SYMBOL}
        | {"order_id": f"v-{order.id}", "order_status": "partially_filled"}
        for order, fill in real_fills(orders)
    ]
    of_orders = [alpaca_order(order, alpaca_status(order), order.filled) for order in orders]
    return saved(folder / "orders.json", json.dumps(repeated(of_orders, draw))), repeated(activities, draw)


def alpaca_stream(orders, draw, folder):
    def update(order, second, event, status, **more):
        data = {"event": event, "timestamp": at(second).isoformat(), "order": alpaca_order(order, status, 0), **more}
        return json.dumps({"stream": "trade_updates", "data": data})

    lines = [update(order, order.second, "new", "new", execution_id=f"n{order.id}") for order in orders]
    for order, fill, kind, price in executions(orders):
        event = {"trade": "partial_fill", "bust": "trade_bust", "correction": "trade_correct"}[kind]
        fields = {"execution_id": f"{kind}{fill.id}", "price": str(price), "qty": str(fill.size)}
        fields |= {} if kind == "trade" else {"previous_execution_id": f"trade{fill.id}"}
        lines.append(update(order, fill.second, event, "partially_filled", **fields))
    lines += [update(each, each.ended, *[alpaca_status(each)] * 2) for each in orders if each.filled < each.size]
    return saved(folder / "updates.jsonl", "\n".join(repeated(lines, draw))), None


def binance(orders, draw, folder):
    """A buyer's fee is in the coin, and the ids are too long for a float."""
    of_orders = [
        {"symbol": SYMBOL, "orderId": 8 * 10**18 + each.id, "clientOrderId": "mine", "price": str(each.price or 0)}
        | {"origQty": f"{each.size}.000", "executedQty": f"{each.filled}.000", "timeInForce": "GTC", "stopPrice": "0.0"}
        | {"status": "FILLED" if each.filled == each.size else "CANCELED", "type": each.kind.upper()}
        | {"side": each.side.upper(), "time": ms(each.second), "updateTime": ms(each.ended), "workingTime": -1}
        for each in orders
    ]
    of_fills = [
        {"symbol": SYMBOL, "id": fill.id, "orderId": 8 * 10**18 + order.id, "price": fill.price, "qty": fill.size}
        | {"quoteQty": fill.price * fill.size, "time": ms(fill.second), "isBuyer": (is_buy := order.side == "buy")}
        | {"commission": fill.fee / fill.price if is_buy else fill.fee, "commissionAsset": "ABC" if is_buy else "USDT"}
        | {"isMaker": fill.is_maker}
        for order, fill in real_fills(orders)
    ]
    pd.DataFrame(repeated(of_fills, draw)).to_csv(folder / "trades.csv")
    return repeated(of_orders, draw), folder / "trades.csv"


def binance_stream(orders, draw, folder):
    def report(order, second, execution, status, **more):
        terms = {"S": order.side.upper(), "s": SYMBOL, "o": order.kind.upper(), "q": str(order.size), "P": "0.00"}
        event = {"e": "executionReport", "x": execution, "X": status, "i": order.id, "T": ms(second), "t": -1}
        return json.dumps(event | terms | {"p": str(order.price or 0), "l": "0", "L": "0", "n": "0", "N": None} | more)

    lines = [report(order, order.second, "NEW", "NEW") for order in orders]
    for order, fill in real_fills(orders):
        fields = {"t": fill.id, "l": str(fill.size), "L": str(fill.price), "n": str(fill.fee), "N": "USDT"}
        lines.append(report(order, fill.second, "TRADE", "PARTIALLY_FILLED", m=fill.is_maker, **fields))
    lines += [report(each, each.ended, "CANCELED", "CANCELED") for each in orders if each.filled < each.size]
    balance = json.dumps({"e": "outboundAccountPosition", "E": 1, "B": [{"a": "ABC"}]})
    return saved(folder / "user.jsonl", "\n".join([balance, *repeated(lines, draw)])), None


def ccxt(orders, draw, folder):
    of_orders = [
        {"id": str(each.id), "clientOrderId": None, "timestamp": ms(each.second), "lastTradeTimestamp": None}
        | {"lastUpdateTimestamp": ms(each.ended), "symbol": "ABC/USDT", "type": each.kind, "side": each.side}
        | {"price": each.price or each.fills[0].price, "amount": each.size, "filled": each.filled}
        | {"remaining": each.size - each.filled, "status": "closed" if each.filled == each.size else "canceled"}
        | {"trades": [], "fees": [], "fee": None, "info": {"raw": each.id if each.price else "mixed"}}
        for each in orders
    ]
    of_fills = [
        {"id": str(fill.id), "order": str(order.id), "timestamp": ms(fill.second), "symbol": "ABC/USDT"}
        | {"side": order.side, "takerOrMaker": "maker" if fill.is_maker else "taker", "price": fill.price}
        | {"amount": fill.size, "cost": fill.size * fill.price, "fee": (fee := {"cost": fill.fee, "currency": "USDT"})}
        | {"fees": [fee] * (fill.id % 2)}
        for order, fill in real_fills(orders)
    ]
    return repeated(of_orders, draw), repeated(of_fills, draw)


def saved_ccxt(orders, draw, folder):
    for name, rows in zip(("orders", "trades"), ccxt(orders, draw, folder), strict=True):
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    return folder / "orders.csv", folder / "trades.csv"


class ApiFill(NamedTuple):
    contract: Part
    execution: Part
    commissionReport: Part
    time: datetime.datetime


def ib_api(orders, draw, folder):
    contract, trades = Part(symbol="ABC", localSymbol=SYMBOL, secType="STK", multiplier="", currency="USD"), []
    for order in orders:
        fills = []
        for _, fill, kind, price in executions([replace(order, fills=order.real_fills)]):
            ids = {"execId": f"0000e0d5.{fill.id}.01.0{1 + (kind != 'trade')}", "orderId": 0, "permId": order.id}
            terms = {"side": "BOT" if order.side == "buy" else "SLD", "shares": fill.size, "price": price}
            execution = Part(**ids, **terms, time=at(fill.second), lastLiquidity=2 - fill.is_maker, avgPrice=price)
            fills.append(ApiFill(contract, execution, Part(commission=fill.fee, currency="USD"), at(fill.second + 1)))
        terms = {
            "action": order.side.upper(),
            "totalQuantity": order.size,
            "orderType": "LMT" if order.price else "MKT",
        }
        unset = 1.7976931348623157e308
        own = Part(orderId=0, permId=order.id, parentId=0, lmtPrice=order.price or unset, auxPrice=unset, **terms)
        status = Part(status="Filled" if order.filled == order.size else "Cancelled", filled=order.filled)
        log = [Part(time=at(second), message="") for second in (order.second, order.ended)]
        trades.append(Part(contract=contract, order=own, orderStatus=status, fills=fills, log=log))
    return repeated(trades, draw), None


def flex_rows(orders):
    """A correction is a cancellation and a new trade."""
    for order, fill, kind, price in executions(orders):
        sign, local = 1 if order.side == "buy" else -1, at(fill.second).tz_convert("America/New_York")
        row = {"ClientAccountID": "U1", "CurrencyPrimary": "USD", "Symbol": SYMBOL, "Multiplier": 1, "TradeID": fill.id}
        row |= {"DateTime": f"{local:%Y%m%d;%H%M%S}", "TransactionType": "ExchTrade", "Quantity": sign * fill.size}
        row |= {"TradePrice": price, "IBCommission": -fill.fee, "IBCommissionCurrency": "USD", "OrigTradeID": ""}
        row |= {"Buy/Sell": order.side.upper(), "IBOrderID": order.id, "LevelOfDetail": "EXECUTION"}
        if kind != "trade":
            undone = {"TradeID": "", "OrigTradeID": fill.id, "Quantity": -sign * fill.size, "IBCommission": fill.fee}
            yield row | undone | {"TransactionType": "TradeCancel", "Buy/Sell": f"{order.side.upper()} (Ca.)"}
        if kind != "bust":
            yield row | {"TradeID": fill.id + 5000 * (kind == "correction")}
    yield row | {"LevelOfDetail": "ORDER", "TradeID": ""}


def flex_csv(orders, draw, folder):
    rows = repeated(list(flex_rows(orders)), draw)
    lines = [["BOF", "U1", "query"], ["HEADER", "CTRN", "ClientAccountID", "Amount"], ["DATA", "CTRN", "U1", 5]]
    lines += [
        ["BOS", "TRNT"],
        ["HEADER", "TRNT", *rows[0]],
        *(["DATA", "TRNT", *row.values()] for row in rows),
        ["EOF"],
    ]
    return None, saved(folder / "flex.csv", "\n".join(",".join(f'"{cell}"' for cell in line) for line in lines))


def flex_xml(orders, draw, folder):
    names = {"Buy/Sell": "buySell", "CurrencyPrimary": "currency", "ClientAccountID": "accountId"}
    trades = [
        "<Trade "
        + " ".join(f'{names.get(name, name[0].lower() + name[1:])}="{cell}"' for name, cell in row.items())
        + "/>"
        for row in repeated(list(flex_rows(orders)), draw)
    ]
    text = '<FlexQueryResponse type="AF"><Trades>\n' + "\n".join(trades) + "\n</Trades></FlexQueryResponse>"
    return saved(folder / "flex.xml", text), None


def binance_download(orders, draw, folder):
    """These have no ids, so only a second file shows that a row is a repeat."""
    rows = [
        f"{at(fill.second + 8 * 3600):%y-%m-%d %H:%M:%S},{SYMBOL},{order.side.upper()},{fill.price},{fill.size}.00ABC,"
        f'"{fill.size * fill.price:,.2f}USDT",{fill.fee}USDT'
        for order, fill in real_fills(orders)
    ]
    header, third = "Time,Pair,Side,Price,Executed,Amount,Fee", len(rows) // 3
    parts = {"first": rows[: 2 * third], "second": rows[third:]}
    return None, [saved(folder / f"{name}(UTC+8).csv", "\n".join([header, *part])) for name, part in parts.items()]


WITH_ORDERS = (workbook, fix_log, old_fix_log, fix_table, alpaca, alpaca_stream, binance, binance_stream, ccxt)
WITH_ORDERS += (saved_ccxt, ib_api)
OF_FILLS_ALONE = (flex_csv, flex_xml, binance_download)
WITHOUT_FEES = (alpaca, alpaca_stream)
