"""Compiles kernels with Numba, caches them, and runs them on several threads. None of it changes a result."""
