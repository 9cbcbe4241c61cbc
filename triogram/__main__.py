"""`python -m triogram` is the `triogram` command."""

import sys

from triogram._cli import main

if __name__ == "__main__":
    sys.exit(main())
