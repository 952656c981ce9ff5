"""Runs the command as ``python -m pvsqa_cli``."""

import sys

from pvsqa_cli import main

if __name__ == "__main__":
    sys.exit(main())
