"""The core's report as Qiskit's result types."""
