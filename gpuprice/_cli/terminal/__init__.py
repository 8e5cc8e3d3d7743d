"""What the commands show on a terminal, and how they stop at a signal."""
