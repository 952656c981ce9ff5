"""Sizes past which input is refused. The manual's page on files and limits repeats them."""

MAX_FILE_BYTES = 256 * 2**20  # after decompression
MAX_VARIABLES = 1_000_000  # before and after encoding
MAX_TERMS = 50_000_000  # quadratic terms plus constraint entries, before and after encoding
MAX_INTEGER_RANGE = 2**32 - 1
MAX_COEFFICIENT = 1e18
MAX_PENALTY_TERMS = 20_000_000  # couplings that the penalty adds to the Hamiltonian
MAX_AUTOMATIC_TERMS = 2_000_000  # of those, for an automatic penalty; as many for soft rows
MAX_LISTED_BITS = 12  # of a quadratic constraint whose forbidden states are listed
