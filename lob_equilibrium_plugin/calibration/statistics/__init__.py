"""What one pass over the data keeps. Statistics of separate days add up."""
