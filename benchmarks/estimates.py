"""Score the estimates with each market's own data left out of the prior, and show what each step adds.

    python benchmarks/estimates.py SCORECARD.py MARKET_FOLDER...

The scorecard is the script that is kept with the data, and defines the scores. Markets of several days are also
calibrated on their first day alone, and scored on each later one.
"""

import runpy
import sys
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import priors as learning
from accuracy import show

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.calibration.fits import fills, prices, priors

SHOWN = ["fill10", "fill60", "fair", "worth", "slope", "bias"]
FEWEST_DAYS = 3
# Whether each step has the signals, the prior and adaptation.
STEPS = {
    "The table and its fitted terms": (False, False, False),
    "and the signals": (True, False, False),
    "and the prior": (True, True, False),
    "and adaptation": (True, True, True),
}


def product_with(prior: learning.Prior, has_signals: bool = True, adapt: bool = True) -> ExitStack:
    """Return a context in which the product has another prior. It has no setting for any of this."""
    stack = ExitStack()
    stack.enter_context(mock.patch.object(priors, "shipped_prior", return_value=prior))
    stack.enter_context(mock.patch.object(lob, "value_orders", partial(lob.value_orders, adapt=adapt)))
    if not has_signals:
        stack.enter_context(mock.patch.dict(fills._SCATTERS, dict.fromkeys(priors.terms_of("odds_signals"), 1e-6)))
        stack.enter_context(
            mock.patch.dict(prices._PRIOR_SECONDS, dict.fromkeys(priors.terms_of("gain_signals"), 1e12))
        )
    return stack


def later_days(card: SimpleNamespace, market: object, prior: learning.Prior) -> dict[str, dict[str, float]]:
    """Return each later day's skills over the first day's means, frozen and adapting."""
    days = market.probes.ts.dt.date.to_numpy()
    first, *later = np.unique(days)
    if len(later) + 1 < FEWEST_DAYS:
        return {}
    with product_with(prior):
        model = lob.calibrate(*(frame[frame.ts.dt.date == first] for frame in (market.book, market.trades)))
    value = partial(lob.value_orders, model, market.book, market.probes[card.ORDER], market.trades)
    rows: dict[str, dict[str, float]] = {f"{market.folder.name}, {day}": {} for day in later}
    for name, horizon, column, truth in (
        ("Fills, 10 s", 10, "fill_probability", (market.probes.wait <= 10) * 1.0),
        ("Fills, 60 s", 60, "fill_probability", (market.probes.wait <= 60) * 1.0),
        ("Value", 60, "order_value", market.probes.gain.fillna(0)),
    ):
        usual = truth[days == first].groupby(market.group[days == first]).mean().reindex(market.group).to_numpy()
        for label, adapt in ((f"{name}: frozen", False), (f"{name}: adapting", True)):
            forecast = value(horizon, adapt=adapt).to_pandas()[column].fillna(0)
            errors, baseline = (((each - truth) ** 2).groupby(days).mean() for each in (forecast, usual))
            for row, day in zip(rows.values(), later, strict=True):
                row[label] = 1 - errors[day] / baseline[day]
    return rows


def main(scorecard: str, folders: list[Path]) -> None:
    warnings.simplefilter("ignore", lob.LobWarning)
    card, evidence = SimpleNamespace(**runpy.run_path(scorecard)), [learning.evidence(folder) for folder in folders]
    scores: dict[str, dict[str, dict[str, float]]] = {step: {} for step in STEPS}
    days = {}
    for number, folder in enumerate(folders):
        market, prior = card.Market(folder), learning.pooled(evidence[:number] + evidence[number + 1 :])
        rivals = card.rivals(market, ["estimates"])
        for step, (has_signals, has_prior, adapt) in STEPS.items():
            with product_with(prior if has_prior else learning.NEUTRAL, has_signals, adapt):
                scores[step][folder.name] = rivals | card.product(market, ["estimates"], "flow")
        days |= later_days(card, market, prior)

    tables = {step: pd.DataFrame(rows).T.astype(float).sort_index(axis=1) for step, rows in scores.items()}
    *_, final = tables.values()
    show("Each market, left out of its prior", pd.concat([final, final.agg(["mean", "median"])]), 3)
    missed = [name for name, holds in card.TARGETS["estimates"].items() if not holds(final)]
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target holds.")
    steps = {step: table[SHOWN].mean().to_dict() | {"slope": table.slope.median()} for step, table in tables.items()}
    show("What each step adds", pd.DataFrame(steps).T, 3)
    if days:
        show("A model of the first day, on each later day", pd.DataFrame(days).T, 3)


if __name__ == "__main__":
    main(sys.argv[1], [Path(folder) for folder in sys.argv[2:]]) if sys.argv[2:] else sys.exit(__doc__)
