"""How the filters are compiled. Importing this module imports numba."""

from numba import njit

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
inlined = njit(cache=True, forceinline=True, error_model="numpy", fastmath=True)
