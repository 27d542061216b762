"""The nodes of the halving tree, in whose order every sum over rows is made."""

from typing import NamedTuple


class Node(NamedTuple):
    """The rows [lo, hi)."""

    lo: int
    hi: int

    @property
    def size(self) -> int:
        return self.hi - self.lo

    def children(self) -> tuple["Node", "Node"]:
        middle = (self.lo + self.hi) // 2
        return Node(self.lo, middle), Node(middle, self.hi)

    def cut(self, most_rows: int) -> list["Node"]:
        """The highest nodes under this one with at most so many rows, in order."""
        if self.size <= most_rows:
            return [self]
        return [node for child in self.children() for node in child.cut(most_rows)]

    def levels_above(self, most_rows: int) -> int:
        return ((self.size - 1) // most_rows).bit_length()
