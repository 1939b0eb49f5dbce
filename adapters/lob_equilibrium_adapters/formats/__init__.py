"""One adapter per data format."""
