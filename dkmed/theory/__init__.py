"""The paper's two results about query complexity, to run and to read. See docs/theory.md."""

from dkmed.theory.adversary import Adversary, paper_threshold
from dkmed.theory.exact_tree import query_optimal
from dkmed.theory.game import Game, play

__all__ = ["Adversary", "Game", "paper_threshold", "play", "query_optimal"]
