"""From a checked book to prices. Each engine states its rows as obstacle problems, and solves those."""
