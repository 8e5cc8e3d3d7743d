"""Implied vols: the vol at which the pricer gives a quoted price."""
