"""What screening a tile takes, in units of one column of one site in a plain tile."""

SETTING_UP = 4000  # a tile: rounding its rows, and finding their limits
JUDGING, LOOKING_UP = 10, 6  # a site's rough squares
RANKINGS = 2.3  # that read each line of the tree's table: two merges, and their refills

# Screening stops while it has lost more time than it has saved. Each plain tile pays off this share
# of its own time, which is thus the most that new tries can add.
FORGIVEN = 1 / 64
MOST_SAVED = 4  # tiles, so that it soon stops when the rows change


def of_site(width: int) -> int:
    return width // 4 + 8


def of_pair(width: int) -> int:
    """Measured exactly. Both its sides must be turned across the lanes, unlike in a plain tile."""
    return 3 * width // 10 + 18
