"""The interfaces that serve every family: Gymnasium's vector, PettingZoo, and one policy for all users."""
