"""Compiled arithmetic on plain float64 arrays.

The last axis of a working array holds *lanes*: trials, particles or states that take the same
arithmetic. Every innermost loop runs over lanes and has no branch, so LLVM turns it into vector
instructions. A single state is the case of one lane. Kernels check no input; their callers do.
"""
