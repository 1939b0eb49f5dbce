"""What a model was calibrated on, kept with it for its summary and its report."""

from dataclasses import dataclass

from lob_equilibrium_plugin.market.quality import DataQuality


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
