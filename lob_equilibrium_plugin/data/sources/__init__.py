"""Where the bytes are: paths, archives, frames and text tables."""
