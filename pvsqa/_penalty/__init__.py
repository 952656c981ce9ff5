"""Slack-free penalties. Every row's is a parabola in its sum r: ``A·k·(r − p)·(r − q)``."""

from pvsqa._penalty.couplings import coupling_counts
from pvsqa._penalty.hamiltonian import hamiltonian
from pvsqa._penalty.parabolas import parabolas
from pvsqa._penalty.weights import Penalty, reported_penalty, row_weights

__all__ = [
    "Penalty",
    "coupling_counts",
    "hamiltonian",
    "parabolas",
    "reported_penalty",
    "row_weights",
]
