"""Chooses the variables of a window. `chooser` prices the flips, and `growth` gathers them."""

from pvsqa._windows.chooser import Chooser

__all__ = ["Chooser"]
