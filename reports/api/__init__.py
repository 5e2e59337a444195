"""REST resources for certificates and lot exports."""
