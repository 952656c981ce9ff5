"""The ``pvsqa`` command."""

from pvsqa_cli._main import main

__all__ = ["main"]
