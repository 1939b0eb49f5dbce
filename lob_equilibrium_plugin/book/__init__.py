"""The order book in memory, in ticks: no files, and no Arrow."""
