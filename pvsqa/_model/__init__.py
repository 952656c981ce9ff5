"""A model as its author wrote it, and the binary problem that encodes it."""
