"""The user's sampler: its layers, its options and its replies."""
