"""`python -m fusedlogit` is the `fusedlogit` command."""

import sys

from fusedlogit._cli import main

if __name__ == "__main__":
    sys.exit(main())
