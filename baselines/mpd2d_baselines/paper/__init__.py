"""The heuristics of the paper: DIMM, DEMM and FBD2D, and distributed DEMM, which goes site by site."""
