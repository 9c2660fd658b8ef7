"""The estimators' maths.

Here current is a C-rate (discharge positive) and resistance is in volts per C.
One set of defaults then fits cells of any capacity.
"""
