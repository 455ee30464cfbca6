"""The bridge to Stable-Baselines3: its vector environment, our policies for it, and its models as agents."""
