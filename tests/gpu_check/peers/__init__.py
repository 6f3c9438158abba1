"""Other solvers of the workloads, on the same GPU."""
