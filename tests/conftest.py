import os
import signal

# Before NumPy and torch start their thread pools, which only fight over the cores on problems this small.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# A shell starts background jobs with Ctrl-C ignored, and the tests that send one would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
