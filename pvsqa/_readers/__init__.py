"""Readers of outside models. Each imports its library only when handed one of its objects."""
