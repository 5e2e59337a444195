"""The operator pages of the admin. They span every app, so they live with the wiring."""
