"""Containers that are tables, a file or a folder for each format. Each gives Arrow cells."""
