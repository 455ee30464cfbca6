"""The benchmarks give speed and memory as ratios, measured side by side. See docs/evidence.md."""
