"""In the policy `guide`, a graph network proposes an allocation, and steers a short search round it."""
