"""From a Hamiltonian to a circuit that a backend can run."""
