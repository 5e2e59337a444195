"""Workflows of the bench, shared by the API, the admin and the station worker."""
