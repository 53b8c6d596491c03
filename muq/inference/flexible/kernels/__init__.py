"""One sweep of the flexible sampler. `benchmarks/flexible_twin.py` has its model in NumPy."""
