"""`python -m graphbayes`."""

import sys

from graphbayes.cli import main

if __name__ == "__main__":
    sys.exit(main())
