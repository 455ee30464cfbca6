"""The search has two compiled loops: `anneal` raises z, and `refine` raises any other goal."""
