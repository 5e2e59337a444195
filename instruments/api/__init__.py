"""REST resources of the bench."""
