"""How other systems reach the site: tokens, idempotent requests, the event feed and webhooks."""
