"""Solves the direct, sensitivity and adjoint problems on a small one-dimensional mesh, in compiled code.

Python's cost for each step would outweigh all else there. So the terms are evaluated for thousands of stages at once,
and a C kernel marches the linear recursion with banded matrices.
"""
