"""This package reads users' files, which are mobility traces, lists of sites, and snapshots."""
