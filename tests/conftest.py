import os

# Before NumPy and torch start their thread pools, which only fight over the cores on problems this small.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
