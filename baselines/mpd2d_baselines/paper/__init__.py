"""The paper's heuristics are DIMM, DEMM, FBD2D, and distributed DEMM, which decides site by site."""
