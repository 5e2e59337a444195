"""Choosing which graded cells go into which pack, and into which of its parallel groups."""
