"""The loop, compiled. Importing this costs a second or two and over 100 MB."""

import inspect
from collections.abc import Callable

import numba
from numba.extending import register_jitable

from plant_sim import loop

for _, function in inspect.getmembers(loop, inspect.isfunction):
    register_jitable(function)

record: Callable[..., None]
try:
    record = numba.njit(cache=True)(loop.record)
except RuntimeError:  # there is nowhere to write the cache
    record = numba.njit(loop.record)
