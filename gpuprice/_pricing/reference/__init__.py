"""Methods that share no discretisation with the production scheme, to check it against. They run on NumPy."""
