"""REST resources. Each module with a `register(router)` function is mounted under /api/v1/."""
