"""The paper: reverse greedy, its tree and bound, the extraction, and Guha's hierarchy."""
