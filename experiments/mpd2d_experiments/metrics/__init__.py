"""Each metric of an evaluation is declared once, and all tables and charts follow from that.

Metrics come in sets. `common` has those of every family of environments. Mode selection always adds `core`
and `costs`, with traffic it adds `traffic` and `demand`, and `sites` has a set for one site and for several.
A set brings its own ledger, its tables in the summary and its charts.

To add a metric, add one `Metric` to the file of its set.
"""
