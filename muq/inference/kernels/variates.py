"""Numba's ports of NumPy's samplers, taking a bit generator.

The methods of a `Generator` would do the same, but passing one needs reference counting.
"""

from typing import Any

from numba.np.random import distributions, generator_core

standard_normal: Any = distributions.random_standard_normal
standard_exponential: Any = distributions.random_standard_exponential
standard_gamma: Any = distributions.random_standard_gamma
uniform: Any = generator_core.next_double
