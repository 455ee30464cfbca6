"""Each metric of an evaluation is declared once, and all tables and charts follow from that.

Metrics come in sets, each with its own tables in the summary. `common` has those of every family. Mode
selection always adds those of `cell`, and where they apply those of `traffic` and `sites`.

To add a metric, add one `Metric` to the file of its set.
"""
