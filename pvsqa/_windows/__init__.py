"""Chooses the variables of a window. `growth` gathers the flips that `prices` makes look good."""

from pvsqa._windows.chooser import Chooser

__all__ = ["Chooser"]
