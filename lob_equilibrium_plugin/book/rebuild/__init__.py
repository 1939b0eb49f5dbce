"""A book from order events or level updates."""
