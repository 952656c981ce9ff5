"""The exact state-vector simulator."""
