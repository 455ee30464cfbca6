"""Here each user makes its own decision: all at once in PettingZoo, or in turn in `user_by_user`."""
