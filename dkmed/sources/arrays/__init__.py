"""Containers that are arrays, a file or a folder for each format."""
