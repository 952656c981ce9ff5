"""What each kind of ``min_eigen_solver`` asks of the core."""
