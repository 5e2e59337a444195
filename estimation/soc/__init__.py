"""State of charge along a log. `estimation.soc.estimate.estimate_soc` is the way in."""
