"""Tables of every kind: each gives batches of Arrow cells, which one encoder turns into numbers."""
