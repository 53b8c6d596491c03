"""The walk over all models. `benchmarks/baselines.py` has its NumPy twin."""
