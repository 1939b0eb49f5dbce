"""Time each piece of work against its baseline, in one run, on simulated data. Name some to run only those."""

import os
import platform
import sys

import book_builder
import calibration
import first_run
import hosts
import valuation

# By name: the work, its baseline, the target for our time over the baseline's, and what measures the two.
BENCHMARKS = {
    "first": ("A first calibration and valuation", "release 5e9ea0e", 0.5, lambda: first_run.measure()[0]),
    "again": ("The same, run again", "release 5e9ea0e", 0.8, lambda: first_run.measure()[1]),
    "likelihood": ("Likelihood of 36,000 moves", "quadrature inside CMA-ES", 1 / 500, calibration.measure_likelihood),
    "calibration": ("Calibration, 10 million rows", "`read_table`", 3, calibration.measure_calibration),
    "orders": ("`value_orders`, 2 million orders", "`RegularGridInterpolator`", 1, valuation.measure_orders),
    "costs": ("`estimate_costs`, 20,000 orders", "`value_orders`", 50, valuation.measure_costs),
    "audit": ("`audit`, 100,000 orders", "`replay_orders`", 10, valuation.measure_audit),
    "hftbacktest": ("hftbacktest, two orders", "the loop without us", 2.5, hosts.measure_hftbacktest),
    "nautilus": ("Nautilus, ten orders", "an empty actor", 1.3, hosts.measure_nautilus),
    "replay": ("`Replay.value`", "one pluggy hook call", 2, valuation.measure_replay_value),
    "builder": ("Ten levels from events", "Nautilus's `OrderBook`", 1 / 5, book_builder.measure),
    "mbo-queue": ("The same events", "`mbo-queue`, in C++", None, lambda: book_builder.measure(book_builder.mbo_queue)),
    "new-day": ("One more day of a 20-day symbol", "all 21 days", 1 / 3, calibration.measure_new_day),
    "command": ("`lob-eq value`, small file", "importing its libraries", 2, valuation.measure_command),
    "help": ("`lob-eq --help`", "importing its libraries", 0.5, valuation.measure_help),
}


def main(names: list[str]) -> None:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Baseline | Ours, s | Baseline, s | Ratio | Target | |\n|---|---|--:|--:|--:|--:|---|")
    for name in names or BENCHMARKS:
        work, baseline, target, measure = BENCHMARKS[name]
        ours, theirs = measure()
        ratio = ours / theirs
        verdict = " | " if target is None else f"{target:.2g} | {'met' if ratio <= target else 'missed'}"
        print(f"| {work} | {baseline} | {ours:.3g} | {theirs:.3g} | {ratio:.3g} | {verdict} |", flush=True)
    print("", *calibration.REMARKS, *valuation.REMARKS, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
