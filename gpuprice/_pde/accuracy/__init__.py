"""The choice of grids, their refinement to a tolerance, and the error estimate."""
