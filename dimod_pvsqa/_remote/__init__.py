"""Solvers behind D-Wave's service: their limits, their jobs and their faults."""
