"""The graph policy for traffic: its `graph`, a `critic` of an allocation's future, and the `scorer`."""
