"""Schedules: maps from a box of tuner coordinates to a piecewise linear s(t)."""
