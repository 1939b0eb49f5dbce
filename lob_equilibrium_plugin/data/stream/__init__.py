"""One market's files, as one stream in time order."""
