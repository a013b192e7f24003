"""Rows on their way to files and to the terminal, and back from files."""
