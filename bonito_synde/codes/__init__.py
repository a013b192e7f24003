"""Parity checks, markers, offset and primers: what a strand is, and the trellis that the search walks."""
