"""Contract kinds: each turns rows into obstacle problems, and their solutions into prices."""
