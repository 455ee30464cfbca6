"""These limits define the largest cells and episodes that are accepted."""

MAX_USERS = 5_000
MAX_SITES = 331  # a site and ten rings round it
MAX_NEIGHBOURS = 64
MAX_INTERVALS = 10_000_000
MAX_DISTANCE_M = 1e6
MAX_AGES = 1_000  # D, the intervals within which bits can be carried
MAX_MEAN_FILES = 1e9  # per flow and interval
