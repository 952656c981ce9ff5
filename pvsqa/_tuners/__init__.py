"""Tuners. Each sees a box and the values of its points, and nothing of the problem."""
