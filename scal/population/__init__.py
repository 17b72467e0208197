"""The fish: growth, selectivity, recruitment, the catch equation, the yearly step and equilibrium.

Equation numbers (SL.n) are those of Cox, Benson and den Heyer 2016. Axes are written as [sex, age].
"""
