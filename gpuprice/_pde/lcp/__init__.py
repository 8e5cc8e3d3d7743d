"""Three solvers for the linear complementarity problem of one time step."""
