"""Time each piece of work against its baseline, in one run, on simulated data. Name some to run only those."""

import os
import platform
import sys
import warnings

import book_builder
import calibration
import first_run
import hosts
import lob_equilibrium_plugin as lob
import valuation

# By name: the work, its baseline, and what measures the two.
BENCHMARKS = {
    "first": ("A first calibration and valuation", "release 5e9ea0e", lambda: first_run.measure()[0]),
    "again": ("The same, run again", "release 5e9ea0e", lambda: first_run.measure()[1]),
    "likelihood": ("Likelihood of 36,000 moves", "quadrature inside CMA-ES", calibration.measure_likelihood),
    "calibration": ("Calibration, 10 million rows", "`read_table`", calibration.measure_calibration),
    "orders": ("`value_orders`, 2 million orders", "`RegularGridInterpolator`", valuation.measure_orders),
    "costs": ("`estimate_costs`, 20,000 orders", "`value_orders`", valuation.measure_costs),
    "cost": ("`estimate_cost`, one small order", "release f3d3cd3", valuation.measure_one_cost),
    "plan": ("A whole day's optimal plan", "one small order's cost", valuation.measure_plan),
    "audit": ("`audit`, 100,000 orders", "`replay_orders`", valuation.measure_audit),
    "hftbacktest": ("hftbacktest, two orders", "the loop without us", hosts.measure_hftbacktest),
    "nautilus": ("Nautilus, ten orders", "an empty actor", hosts.measure_nautilus),
    "replay": ("`Replay.value`", "one pluggy hook call", valuation.measure_replay_value),
    "decide": ("`Replay.decide`", "`Replay.value`", valuation.measure_decide),
    "backtest": ("A backtest of 1,000 parents", "`replay_orders`, on their children", valuation.measure_backtest),
    "builder": ("Ten levels from events", "Nautilus's `OrderBook`", book_builder.measure),
    "mbo-queue": ("The same events", "`mbo-queue`, in C++", lambda: book_builder.measure(book_builder.mbo_queue)),
    "new-day": ("One more day of a 20-day symbol", "all 21 days", calibration.measure_new_day),
    "command": ("`lob-eq value`, small file", "importing its libraries", valuation.measure_command),
    "help": ("`lob-eq --help`", "importing its libraries", valuation.measure_help),
}


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", lob.LobWarning)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Baseline | Ours, s | Baseline, s | Ratio |\n|---|---|--:|--:|--:|")
    for name in names or BENCHMARKS:
        work, baseline, measure = BENCHMARKS[name]
        ours, theirs = measure()
        print(f"| {work} | {baseline} | {ours:.3g} | {theirs:.3g} | {ours / theirs:.3g} |", flush=True)
    print("", *calibration.NOTES, *valuation.NOTES, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
