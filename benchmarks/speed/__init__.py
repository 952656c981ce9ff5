"""Speed and memory beside other simulators and solvers: ``python -m benchmarks.speed``."""
