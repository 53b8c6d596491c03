"""The compiled code. Each kernel has a plain NumPy twin in `benchmarks/baselines.py`."""
