"""The readers of users' files: traces, lists of sites and documents. They give plain values and arrays."""
