"""The audit's answers: means over orders, in ticks, each with an interval from blocks of time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lob_equilibrium_plugin.auditing.columns import PLACES, Columns
from lob_equilibrium_plugin.auditing.market.run import MARKOUTS, AuditRun
from lob_equilibrium_plugin.auditing.market.trials import EXACT_QUEUE, Rule, Trial
from lob_equilibrium_plugin.auditing.own.statuses import NO_ORDER
from lob_equilibrium_plugin.book.queue.cancel_rules import CancelRule
from lob_equilibrium_plugin.book.queue.markouts import MARKOUT
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints
from lob_equilibrium_plugin.validation.intervals import weighted_mean

_FEWEST_FILLED = 10
TOO_FEW = "too few orders to tell"
EXCESS_SLIPPAGE = "slippage less the estimate"
_GAIN = f"markout_{MARKOUT}s"

Row = dict[str, Any]


class Findings:
    def __init__(self, run: AuditRun, orders: Columns, fills: Columns) -> None:
        self._run, self._orders, self._fills = run, orders, fills
        self._history, self._tick, self._ts = run.history, run.terms.model.tick, run.history.orders["ts"]
        self._of_fill = self._history.order_of_fill
        self._made = np.where(self._history.is_timed & ~run.is_taker, self._history.fills["size"], 0.0)
        self._left = np.where(np.isnan(orders["filled_if_kept"]), 0.0, self._history.orders["size"] - orders["filled"])
        self._compared = run.is_replayed[run.compared]  # a mask over the trials' plans

    def rules(self) -> Iterator[Row]:
        """Profits are in money, against the mid after each order's last fill, and before fees."""
        if not self._compared.any():
            return
        plans = self._run.trials[0].plans[self._compared]
        really = plans["filled"] > 0
        multiplier = self._history.multiplier
        profits = multiplier * np.where(really, plans["filled"] * self._gains_of_last_fills()[plans["row"]], 0)
        is_marked, profits = ~np.isnan(profits), np.nan_to_num(profits)
        for trial in self._run.trials:
            results = trial.results[self._compared]
            replayed = results["filled"] > 0
            own_profits = np.where(is_marked, np.nan_to_num(results["filled"] * results["gain"] * self._tick), 0.0)
            own_profits *= multiplier
            is_false, is_missed = replayed & ~really, really & ~replayed
            agreement = weighted_mean(plans["ts"], (really == replayed).astype(float), np.ones(len(plans)))
            error, *ends = weighted_mean(plans["ts"], own_profits - profits, np.ones(len(plans)))
            yield {
                "rule": str(trial.rule),
                "orders": len(plans),
                **named("agreement", agreement),
                "false_fills": int(is_false.sum()),
                "missed_fills": int(is_missed.sum()),
                "profit": float(own_profits.sum()),
                "real_profit": float(profits.sum()),
                "false_profit": float(own_profits[is_false].sum()),
                "missed_profit": float(profits[is_missed].sum()),
                **named("profit_error", [each and each * len(plans) for each in (error, *ends)]),
            }

    def best_fit(self) -> Iterator[Row]:
        """Choose a rule on the earlier half of the orders, and test whether another is clearly better on the rest."""
        trials = [trial for trial in self._run.trials if trial.rule != EXACT_QUEUE]
        if self._compared.sum() < 2 or not self._run.has_trades:
            return
        hosts = {_queue_model(trial.rule): trial for trial in trials if _queue_model(trial.rule)}
        yield {"choice": "cancellation rule", **self._choose({str(trial.rule): trial for trial in trials})}
        yield {"choice": "hftbacktest queue model", **self._choose(hosts)}

    def markouts(self) -> Iterator[Row]:
        for seconds in MARKOUTS if self._made.any() else ():
            markout, adverse = (self._fills[f"{name}_{seconds:g}s"] for name in ("markout", "adverse_selection"))
            weights = np.where(np.isnan(markout + adverse), 0.0, self._made)
            parts = {
                "spread_earned": self._fills["spread_earned"],
                "adverse_selection": adverse,
                "fees": self._fills["fees"],
            }
            row = {name: self._of_fills(values, weights)[0] for name, values in parts.items()}
            yield {
                "seconds": seconds,
                "fills": int(np.count_nonzero(weights)),
                **row,
                **named("markout", self._of_fills(markout, weights)),
            }

    def places(self, places: Ints) -> Iterator[Row]:
        """Gains are before fees, like the predictions. Only fills with both a gain and a prediction count."""
        gains = self._fills[_GAIN] + self._fills["fees"]
        predicted = self._orders["predicted_gain_if_filled"][self._of_fill]
        for place in [*np.unique(places[places > 0]).tolist(), None] if places.any() else ():
            rows = places > 0 if place is None else places == place
            weights = np.where(rows[self._of_fill] & ~np.isnan(gains + predicted), self._made, 0.0)
            yield {
                "place": "all" if place is None else PLACES[place],
                "orders": int(rows.sum()),
                "share_filled": float(np.mean(self._history.filled[rows] > 0)),
                "spread_earned": self._of_fills(self._fills["spread_earned"], weights)[0],
                "adverse_selection": self._of_fills(self._fills[f"adverse_selection_{MARKOUT}s"], weights)[0],
                "predicted_gain": self._of_fills(predicted, weights)[0],
                **named("gain", self._of_fills(gains, weights)),
                **named("gain_less_predicted", self._of_fills(gains - predicted, weights)),
            }

    def cancelling(self) -> Iterator[Row]:
        if not self._left.any():
            return
        orders = self._orders
        figures = {
            "queue value given up": orders["queue_value_given_up"] / self._tick,
            "value of staying, as predicted": orders["order_value_given_up"] / self._tick,
            "value of staying, as replayed": orders["value_if_kept"] / self._tick,
            "share that would have filled": orders["filled_if_kept"] / np.where(self._left > 0, self._left, np.nan),
        }
        yield from (self._figure(name, values, self._left) for name, values in figures.items())

    def crossing(self) -> Iterator[Row]:
        paid, estimated = (self._orders[name] / self._tick for name in ("slippage", "estimated_slippage"))
        figures = {"slippage": paid, "our estimate": estimated, EXCESS_SLIPPAGE: paid - estimated}
        if len(self._run.crossed):
            yield from (self._figure(name, values, self._orders["taken"]) for name, values in figures.items())

    def money(self) -> Iterator[Row]:
        history, fills = self._history, self._fills
        sizes = np.where(self._of_fill != NO_ORDER, history.fills["size"], 0.0)
        amounts = {
            "value traded": (history.fills["price"], sizes),
            "fees paid": (fills["fees"], sizes),
            "spread earned by resting": (fills["spread_earned"], self._made),
            f"markout of resting after {MARKOUT} s and fees": (fills[_GAIN], self._made),
            "slippage of crossing": (self._orders["slippage"], np.nan_to_num(self._orders["taken"])),
        }
        for name, (per_unit, units) in amounts.items():
            if (is_counted := (units > 0) & ~np.isnan(per_unit)).any():
                total = float(per_unit[is_counted] @ units[is_counted] * history.multiplier)
                yield {"figure": name, "size": float(units[is_counted].sum()), "money": total}

    def group(self, rows: Bools) -> Row:
        orders, ticks = self._orders, self._tick
        is_replayed = rows & ~np.isnan(orders["replayed_filled"])
        agrees = ((orders["filled"] > 0) == (orders["replayed_filled"] > 0)).astype(float)
        beyond = (orders["slippage"] - orders["estimated_slippage"]) / ticks
        return {
            "orders": int(rows.sum()),
            "share_filled": float(np.mean(self._history.filled[rows] > 0)),
            **named("agreement", weighted_mean(self._ts, agrees, is_replayed)),
            **named("markout", self._of_fills(self._fills[_GAIN], np.where(rows[self._of_fill], self._made, 0.0))),
            **named(
                "value_if_kept",
                weighted_mean(self._ts, orders["value_if_kept"] / ticks, np.where(rows, self._left, 0.0)),
            ),
            **named("excess_slippage", weighted_mean(self._ts, beyond, np.where(rows, orders["taken"], 0.0))),
        }

    def _gains_of_last_fills(self) -> Floats:
        """Return each order's gain at its last fill. A replay marks all volume there, so the real profit must too."""
        history = self._history
        is_last = history.is_timed & (history.fills["ts"] == history.last_fill[self._of_fill])
        gains = np.full(len(self._ts), np.nan)
        gains[self._of_fill[is_last]] = (self._fills[_GAIN] + self._fills["fees"])[is_last]
        return gains

    def _of_fills(self, values: Floats, weights: Floats) -> tuple[float | None, ...]:
        return weighted_mean(self._ts[self._of_fill], values / self._tick, weights)

    def _figure(self, name: str, values: Floats, weights: Floats) -> Row:
        count = int(np.count_nonzero((weights > 0) & ~np.isnan(values)))
        return {"figure": name, "orders": count, **named("mean", weighted_mean(self._ts, values, weights))}

    def _choose(self, trials: dict[str, Trial]) -> Row:
        errors = np.array([trial.errors(self._run.clock.slack)[self._compared] for trial in trials.values()])
        ts, names, half = self._run.trials[0].plans["ts"][self._compared], list(trials), errors.shape[1] // 2
        filled = np.count_nonzero(self._run.trials[0].plans["filled"][self._compared])
        best = int(errors[:, :half].sum(axis=1).argmin())
        leads = [
            weighted_mean(ts[half:], later - errors[best, half:], np.ones(len(later))) for later in errors[:, half:]
        ]
        return {
            "best": names[best],
            "earlier_error": float(errors[best, :half].mean()),
            "later_error": float(errors[best, half:].mean()),
            "verdict": _verdict(names, best, leads) if filled >= _FEWEST_FILLED else TOO_FEW,
        }


def _verdict(names: Sequence[str], best: int, leads: Sequence[tuple[Any, Any, Any]]) -> str:
    """`leads` holds the chosen rule's lead over each rule on the later orders, with its interval."""
    if leads[best][1] is None:
        return TOO_FEW
    if better := [(lead, name) for name, (lead, _, high) in zip(names, leads, strict=True) if high < 0]:
        return f"not confirmed: {min(better)[1]} does better"
    tied = sum(low <= 0 for _, low, _ in leads) - 1
    if tied == len(names) - 1:
        return "these orders cannot tell them apart"
    return f"confirmed, level with {tied} of the {len(names) - 1} others" if tied else "confirmed, ahead of all others"


def _queue_model(rule: Rule) -> str:
    """Return the call that sets the same rule in hftbacktest, if it has one."""
    if not isinstance(rule, CancelRule) or rule.name == "matched":
        return ""
    return "risk_adverse_queue_model()" if rule.name == "behind" else f"power_prob_queue_model({rule.parameter or 1:g})"


def named(name: str, figures: Sequence[float | None]) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))
