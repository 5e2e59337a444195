"""How many cycles a battery has left: from a cohort, from its own trend, or from a published ageing model."""
