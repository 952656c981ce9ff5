"""Maps from any sample to a feasible one."""
