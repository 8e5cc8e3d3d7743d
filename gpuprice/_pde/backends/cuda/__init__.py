"""The cuda backend. CuPy is imported only when it is opened."""
