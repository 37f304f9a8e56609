"""The regime of a camera's maps, which have too many knots for any matrix to be formed.

Steps use the exact Hessian, by sensitivity and adjoint problems. The evidence, the bands and the preconditioner use an
approximate Hessian, which comes from the energy balance of the wall behind each pixel. Where that is wrong, and the
readings resolve little, `long_waves.py` finishes the fit exactly. Start at `regime.py`;
`layout.py` defines the *bins* and *channels* in which all arrays are held.
"""
