"""Fees in their units: a currency, a sign and a multiplier."""

import pytest

from auditing.rig import FILLS, ORDERS, audited, columns, fills_of, said


@pytest.mark.parametrize(
    ("fees", "per_unit", "words"),
    [
        ({"commission": 0.5, "commissionAsset": "USDT", "symbol": "BTCUSDT"}, 0.1, ""),
        ({"commission": 0.5, "commissionAsset": "BTC", "symbol": "ETHUSDT"}, 0, "counted as zero"),
        ({"fee": "0.5 BNB", "currency": "USDT"}, 0, "counted as zero"),
        ({"commission": 0.005, "commissionAsset": "BTC", "symbol": "BTCUSDT"}, 0.1, ""),
        ({"fee": "0.0051INCH", "symbol": "1INCHUSDT"}, 0.1, ""),
        ({"fee": "0.5USDT", "symbol": "BTC/USDT:USDT"}, 0.1, ""),
        ({"fee": "0.5BNB", "symbol": "BTCUSDT"}, 0, "Convert those in BNB"),
        ({"fee": "0.0001 ETH", "symbol": "ETH/USD:ETH"}, 0, "counted as zero"),
        ({"fee": "0.001 BTC", "symbol": "WBTC/USDT"}, 0, "Convert those in BTC"),
        ({"fee": "0.5 USD", "symbol": "USDU"}, 0.1, "were assumed"),
        ({"fee": "0.001 SOL", "symbol": "SOLUSD", "execValue": 0.05}, 0, "counted as zero"),
        ({"fee": 0.5, "cost": 2.5}, 0.1, ""),
        ({"fee": "$0.50"}, 0.1, ""),
        ({"fee": "free"}, 0, "counted as zero"),
        ({"fee": "0.5 BNB"}, 0.1, "Fees in BNB were assumed"),
        ({"fees": 0.5, "IBCommission": -1}, 0.1, "'IBCommission' was not read"),
    ],
)
def test_fees_in_another_currency_or_column_are_told_of(fees, per_unit, words):
    found = audited(fills=FILLS.assign(**fees))
    of_fees = [warning for warning in found.warnings if "fee" in warning.lower()]
    assert (columns(found, "fees"), [words in warning for warning in of_fees]) == ([(per_unit,)], [True] * bool(words))


@pytest.mark.parametrize(
    ("more", "keywords"),
    [({}, {"multiplier": 50}), ({"Multiplier": 50}, {}), ({"value": 5 * 100.0 * 50}, {})],
    ids=["argument", "column", "value"],
)
def test_a_contract_s_fee_is_in_price_units_and_its_totals_in_money(more, keywords):
    found = audited(fills=FILLS.assign(fee=10, **more), **keywords)
    money = dict(zip(*found.tables["money"].select(["figure", "money"]).to_pydict().values(), strict=True))
    assert (columns(found, "fees"), said(found, "multiplier")) == ([(0.04,)], False)
    assert (money["fees paid"], money["spread earned by resting"]) == pytest.approx((10, 5 * 0.005 * 50))


@pytest.mark.parametrize("marks", [{"fee": 10}, {"symbol": "ESH4"}, {"fee": 0.7, "AssetClass": "FUT"}])
def test_contracts_with_no_multiplier_draw_a_warning(marks):
    assert said(audited(fills=FILLS.assign(**marks)), "Give --multiplier")
    assert not said(audited(fills=FILLS.assign(**marks), multiplier=1), "Give --multiplier")


def test_the_orders_symbol_serves_for_the_fills():
    assert columns(audited(ORDERS.assign(symbol="SOL/USDT"), FILLS.assign(fee="0.005 SOL")), "fees") == [(0.1,)]


def test_a_value_in_another_currency_is_no_multiplier():
    assert columns(audited(fills=FILLS.assign(fee=0.5, value=500 * 0.78913)), "fees") == [(0.1,)]


@pytest.mark.parametrize(
    ("fees", "liquidity", "names", "expected", "words"),
    [
        ([-0.2, 0.5], ["T", "M"], {}, [0.1, -0.1], "read as a charge"),
        (["(0.20)", "0.50"], ["T", "M"], {}, [0.1, -0.1], "read as a charge"),
        ([0.2, -0.5], ["T", "M"], {}, [0.1, -0.1], ""),
        ([-0.2, -0.5], ["M", "M"], {}, [-0.1, -0.1], "read as a rebate"),
        ([-0.2, -0.5], ["M", "M"], {"fee": "-fee"}, [0.1, 0.1], ""),
        ([-0.2, -0.5], ["T", "M"], {"fee": "+fee"}, [-0.1, -0.1], ""),
    ],
)
def test_the_takers_show_the_sign_of_a_charge_unless_it_is_given(fees, liquidity, names, expected, words):
    fills = fills_of(("a", 4, 2), ("a", 6, 5)).assign(fee=fees, liquidity=liquidity)
    found = audited(ORDERS, fills, fill_columns=names)
    assert found.fills["fees"].to_pylist() == pytest.approx(expected)
    assert [words in warning for warning in found.warnings if "fee" in warning] == [True] * bool(words)


def test_a_rate_in_place_of_an_amount_draws_a_warning():
    assert said(audited(fills=fills_of(("a", 4, 1), ("a", 5, 2), ("a", 6, 5)).assign(commission=0.0005)), "like rates")
