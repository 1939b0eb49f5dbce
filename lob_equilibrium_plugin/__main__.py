"""`python -m lob_equilibrium_plugin` is `lob-eq`."""

from lob_equilibrium_plugin.cli import main

if __name__ == "__main__":
    main()
