"""The mathematics, in ticks and seconds. Theorem numbers are those of Huang et al., arXiv:1902.10743."""
