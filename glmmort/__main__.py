"""``python -m glmmort`` is the command ``glmmort``."""

import sys

from glmmort.cli import main

if __name__ == "__main__":
    sys.exit(main())
