"""Controls: what each kind of child must be told in order to follow s(t)."""
