"""The lob-eq command line."""
