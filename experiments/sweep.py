"""`python -m experiments.sweep`, which is `lpssim sweep`."""

import sys

from experiments.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", *sys.argv[1:]]))
