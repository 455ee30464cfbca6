"""Make a trace of people who cross a plaza in small groups: python examples/plaza_trace.py > plaza.csv"""

import numpy as np

rng = np.random.default_rng(0)
print("time,id,x,y")
for group in range(10):
    heading = rng.uniform(0, 2 * np.pi)
    direction = np.array([np.cos(heading), np.sin(heading)])
    first_s, speed_mps = 10 * max(group - 5, 0), rng.uniform(0.9, 1.5)
    gate = (500, 300) - 60 * direction + rng.normal(0, 15, 2)
    for member in "abc"[: rng.integers(2, 4)]:
        start = gate + rng.normal(0, 3, 2)
        for walked_s in range(0, 20 * rng.integers(3, 6) + 1, 20):
            x, y = start + speed_mps * walked_s * direction + rng.normal(0, 1, 2)
            print(f"{first_s + walked_s},{group}{member},{x:.1f},{y:.1f}")
