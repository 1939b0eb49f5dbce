"""Our orders' place in the book."""
