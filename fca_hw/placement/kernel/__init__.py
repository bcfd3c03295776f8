"""The compiled inner loops of the global search. Importing a module here imports Numba.

Users wait for the first compilation, so these are few functions of scalar loops: no array
expressions, no allocation, no library calls. Lengths are in wavelengths of the carrier and
objectives are natural logarithms. Positions are flat, x₀ y₀ x₁ y₁ ..., with the active antenna
as element 0, and n = N + 1 counts the elements.
"""
