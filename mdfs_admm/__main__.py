"""`python -m mdfs_admm`."""

import sys

from mdfs_admm._edges.cli import main

if __name__ == "__main__":
    sys.exit(main())
