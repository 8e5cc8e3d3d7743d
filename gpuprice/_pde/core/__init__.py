"""What a backend is asked to solve: the problem, its mesh and its time steps."""
