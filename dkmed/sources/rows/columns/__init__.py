"""From a table's columns to rows of numbers."""
