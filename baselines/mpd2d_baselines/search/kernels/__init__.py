"""The compiled loops of the search: `anneal` raises z, and `refine` raises any other goal."""
