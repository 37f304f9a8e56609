"""Solves the direct, sensitivity and adjoint problems on a small mesh, in compiled code.

Python's cost for each step would outweigh all else there. So the terms are evaluated for many stages at once, and a C
kernel marches the linear recursion with sparse factors.
"""
