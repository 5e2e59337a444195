"""Open-circuit voltage against state of charge: from several rates, slow curves or rests, and what is read from it."""
