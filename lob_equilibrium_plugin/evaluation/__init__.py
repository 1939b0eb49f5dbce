"""What a Model says about a market: values, replay, cost, tick change and validation."""
