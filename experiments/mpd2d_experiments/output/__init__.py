"""All outputs share the `estimates` with their intervals, the charts' `style`, and safe `text`."""
