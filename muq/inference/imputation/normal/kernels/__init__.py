"""One sweep of the normal model's chain. `benchmarks/baselines.py` has its NumPy twin."""
