"""Between tables and the pricer: headers and cells in, and results back as columns."""
