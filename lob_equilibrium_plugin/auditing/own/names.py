"""The names that people give the columns of their orders and fills.

Each list is in order of preference, in lower case and without separators. A table may have several columns from one
list, and the data then decides between them.
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

from lob_equilibrium_plugin.data.parse.column_names import SPELLINGS, ZONE_IN_A_NAME, plain_name

_ORDER_ID = (
    "permid orderid venueorderid exchangeorderid exchorderid ordid orderno ordernumber ordertxid oid order "
    "clientorderid clordid clientoid orderlinkid orderref"
)
_PLACED = (
    "tsinit placed placedat placedtime sent sentat senttime submitted submittedat submittime created createdat "
    "createtime createdtime creationtime creationtimestamp ctime ordertime orderdate opentime opentm entrytime"
)
_ANY_TIME = SPELLINGS["ts"].removesuffix(" index indexlevel0 unnamed0")
LAST_SIZE = "lastqty lastshares lastsize fillsize fillqty fillsz execqty execsize tradeqty tradesize"
RUNNING_SIZE = "cumqty cumulativeqty cumulativequantity cumexecqty accfillsz"
FILLED = (
    "filled filledqty filledquantity filledsize filledamount executed executedqty executedquantity executedamount "
    f"tradedqty volexec {RUNNING_SIZE}"
)
MEAN_PRICE = (
    "avgpx avgprice averageprice average filledavgprice avgfillprice averagefilledprice averagetradedprice "
    "avgtradingprice"
)
LAST_PRICE = "lastpx fillprice fillpx filledprice execprice executedprice tradeprice tradedprice"

VAGUE_SYMBOLS = "market product coin contract"
# Within a longer name, each of these stands for any of its other spellings.
_SYNONYMS = {
    "qty": "quantity|size|sz|shares",
    "price": "px|prc",
    "exec": "execution",
    "time": "timestamp|datetime",
    "avg": "average",
    "cum": "cumulative",
}

_OF_BOTH = {
    "side": "side orderside buysell bs direction action transactiontype tradetype type isbuyer buyer",
    "symbol": f"{SPELLINGS['symbol']} pair tradingpair ftpair instid productid tradingsymbol instrumentname "
    f"{VAGUE_SYMBOLS}",
    "is_in_money": "sizeinquote tgtccy",
    "type": "origtype ordertype ordtype ftordertype type pricetype",
    "parent_id": "parentid parent execspawnid parentorderid",
    "parent_ts": "parentts parenttime arrivaltime decisiontime",
    "parent_size": "parentsize parentqty parentquantity",
    "parent_horizon": "parenthorizon parentduration",
    "fee": "fee fees commission commissions feecost feeamount execfee fillfee totalfees",
    "fee_currency": "feecurrency feeasset feeccy feecoin feeunit commissionasset commissioncurrency commcurrency",
    "currency": "currency quotecurrency quoteasset",
    "multiplier": "multiplier contractmultiplier contractsize pointvalue",
    "value": "quoteqty trademoney tradevalue execvalue notionalvalue value",
    "asset_class": "assetclass assetcategory sectype securitytype",
    "date": f"{SPELLINGS['date']} filldate execdate orderdate",
    **{part: SPELLINGS[part] for part in ("trading_day", "milliseconds")},
}
OF_ORDERS = {
    "order_id": f"{_ORDER_ID} id txid uuid",
    "ts": f"ts {_PLACED} {_ANY_TIME} indexlevel0 index unnamed0",
    "ended": SPELLINGS["ended"].replace(" tslast", " cancelledtime expiredat replacedat failedat closetm"),
    "filled_at": "filledat filledtime filltime orderfilleddate lasttradetimestamp lastfilltime",
    "updated": "tslast updatetime updatedat updatedtime updated utime lastupdate lastupdatetimestamp orderupdatedate",
    "expires": "expiresat expiretime expiretimens goodtilldate",
    "triggered": "triggered triggeredat triggertime tstriggered workingtime",
    "price": "limitprice lmtprice orderprice price px",
    "size": "size qty quantity orderqty origqty orderquantity ordersize orderamount totalqty totalquantity sz amount "
    "shares volume vol lots",
    "notional": "notional cashqty cashorderqty quoteorderqty origquoteorderqty funds",
    "filled": FILLED,
    "fill_price": f"{MEAN_PRICE} {LAST_PRICE}",
    "last_size": LAST_SIZE,
    "stop_price": "stopprice stoppx triggerprice triggerpx",
    "time_in_force": "timeinforce tif validity",
    "post_only": "postonly ispostonly",
    "status": "status orderstatus ordstatus state",
    "replaces": "replaces origclordid origclientorderid",
    "replaced_by": "replacedby",
    **_OF_BOTH,
}
OF_FILLS = {
    "order_id": _ORDER_ID,
    "trade_id": "tradeid execid executionid fillid exchangetradeid trdmatchid txid id",
    "refers_to": "execrefid origtradeid originaltradeid origexecid previousexecutionid corrects correctionof",
    "kind": "kind exectype exectranstype executiontype transactiontype tradetype event type buysell side status state",
    "status": "status state",
    "is_busted": "busted isbusted bust voided",
    "ts": f"ts tsevent filltime filledat exectime executiontime executedat orderexectime tradetime transacttime "
    f"{_ANY_TIME} {_PLACED} indexlevel0 index unnamed0",
    "placed": "ordertime",
    "price": f"{LAST_PRICE} price px rate {MEAN_PRICE}",
    "size": f"{LAST_SIZE} {FILLED.removesuffix(RUNNING_SIZE)} size qty quantity shares sz amount volume vol lots "
    f"{RUNNING_SIZE}",
    "liquidity": f"ismaker maker takerormaker liquidityindicator tradeliquidity {SPELLINGS['liquidity']}",
    **_OF_BOTH,
}


def spelling(name: str) -> str:
    """Return a column's name as the lists have it: without a zone, or a footnote's mark."""
    return plain_name(ZONE_IN_A_NAME.sub("", name).rstrip("¹²³⁴*"))


def is_one_of(name: str, spellings: str) -> bool:
    return _loosely(spelling(name)) in _ranks(spellings)


def in_order_of(names: Sequence[str], spellings: str) -> list[str]:
    """Return the names that are among the spellings, with the preferred first."""
    ranks, known = _ranks(spellings), (name for name in dict.fromkeys(names) if is_one_of(name, spellings))
    return sorted(known, key=lambda name: ranks[_loosely(spelling(name))])


@cache
def _ranks(spellings: str) -> dict[str, int]:
    return {each: rank for rank, each in enumerate(dict.fromkeys(map(_loosely, spellings.split())))}


@lru_cache(maxsize=4096)
def _loosely(name: str) -> str:
    for ours, others in _SYNONYMS.items():
        name = name if re.fullmatch(others, name) else re.sub(others, ours, name)
    return name
