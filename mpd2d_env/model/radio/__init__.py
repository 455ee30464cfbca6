"""This package computes what links could carry.

- Gains: `propagation` has the formula, `shadowing` and `channel` what is drawn, and `user_gains` and
  `site_gains` put them together, with `elementary` for speed.
- `sites` says who is served where, and what the sites hear of each other.
- The rates of `lte` and `wifi` give the `candidates`.
"""
