"""From files and frames to clean batches."""
