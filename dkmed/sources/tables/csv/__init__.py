"""Text files: delimited tables, and plain lines."""
