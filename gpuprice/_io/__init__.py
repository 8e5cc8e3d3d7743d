"""Users' tables, read from files or from memory, and results written back. Nothing here knows of PDEs."""
