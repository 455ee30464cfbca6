"""The graph policy for traffic has its own `graph`, a `critic` of an allocation's future, and a `scorer`."""
