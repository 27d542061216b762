"""Labels and medoids as tables, in each format."""
