"""This package defines what a user can set, and checks it.

`parameters` and `trace_options` declare every keyword, and `config` joins them in one checked object. `ids`
has the keywords of each id. `limits` refuses a cell that is too large, and `usual_ranges` and
`effects` give a note on a value that is allowed but unlikely to be meant.
"""
