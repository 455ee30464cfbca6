"""Each metric of an evaluation is declared once, and all tables and charts follow from that.

Metrics come in sets. `common` has those of every family of environments. Mode selection always adds `core`,
and `traffic` and `sites` where a cell has those. A set brings its own ledger, its tables in the summary and
its charts. To add a metric, add one `Metric` to the file of its set.
"""
