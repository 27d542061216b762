"""What a fit found, and the forms in which it goes out."""
