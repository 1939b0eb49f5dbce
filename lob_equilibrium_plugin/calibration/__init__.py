"""From market data, through mergeable statistics, to a Model."""
