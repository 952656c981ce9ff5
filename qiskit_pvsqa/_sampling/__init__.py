"""Sampler primitives as devices: their limits, jobs and faults."""
