"""Who may reach the site: accounts and API tokens."""
