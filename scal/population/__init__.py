"""The population: biology, selectivity, recruitment, the catch equation, the yearly step and equilibrium.

Equation numbers (SL.n) are those of Cox, Benson and den Heyer 2016. Axes are written as [cell, age].
An axis written "year or 1" has length 1 where the array does not vary by year.
"""
