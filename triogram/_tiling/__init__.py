"""Splitting a problem into overlapping tiles, solving them anywhere, and joining the pieces."""
