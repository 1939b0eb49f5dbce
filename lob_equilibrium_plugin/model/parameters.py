"""What a model was calibrated on, kept with it for its summary and its report."""

from dataclasses import dataclass, replace

from lob_equilibrium_plugin.book.quality import DataQuality
from lob_equilibrium_plugin.equilibrium.book import Equilibrium
from lob_equilibrium_plugin.equilibrium.order_life import OrderFlow
from lob_equilibrium_plugin.equilibrium.trade_time import mean_time_with_tick
from lob_equilibrium_plugin.model.terms import Coefficients, coefficients_on_tick


@dataclass(frozen=True)
class Evidence:
    quality: DataQuality
    seconds: float  # of continuous trading that were used
    volume_rate: float | None  # traded per second; None without trades
    noise_fit: str
    interval: float  # seconds between samples of the reference price
    move_sizes: tuple[float, ...]  # in ticks
    move_counts: tuple[int, ...]
    mean_piles: tuple[float, ...]
    depth_scatter: tuple[tuple[float, ...], ...]
    standard_errors: dict[str, float | None]
    cancel_rule_fitted: bool
    warnings: tuple[str, ...]


PILES = 10  # as in the paper


@dataclass(frozen=True)
class FlowFit:
    flow: OrderFlow
    usual: dict[str, float]
    coefficients: Coefficients
    mean_time_to_trade: float

    def on_tick(self, book: Equilibrium, ratio: float) -> "FlowFit":
        """Carry the fit from `book` to a tick `ratio` times as large: the same traders, and the same corrections."""
        before, after = (mean_time_with_tick(each, self.flow.rate) for each in (book, book.on_tick(ratio)))
        return replace(
            self,
            usual={name: level / (ratio if name.startswith("mid_") else 1) for name, level in self.usual.items()},
            coefficients=coefficients_on_tick(self.coefficients, ratio),
            mean_time_to_trade=self.mean_time_to_trade * after / before,
        )
