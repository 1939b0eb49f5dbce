"""From statistics to parameters."""
