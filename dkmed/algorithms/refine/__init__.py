"""Refinement, which is not in the paper. It keeps only what lowers the cost."""
