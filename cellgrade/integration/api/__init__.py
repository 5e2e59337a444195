"""REST resources that span the apps."""
