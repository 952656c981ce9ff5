"""One embedding for a whole run, whatever the penalty and the window."""
