"""The graph policy: a problem becomes a `graph`, the `network` scores its links, and the `agent` decodes."""
