"""How the site is doing: health, metrics and logs."""
