"""What is given for rows by their names: weights, masks and lists."""
