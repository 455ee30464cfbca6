"""Here each user makes its own decision: all at once in PettingZoo or a vector, or else in turn."""
