"""The paper's heuristics: DIMM, DEMM, FBD2D, and distributed DEMM, which decides site by site."""
