"""Market data: the canonical frames, the tick grid, cleaning, book rebuilding and queue tracking."""
