"""Scores and a trellis in, primer hits and decoded strands out. Knows no file and no network."""
