"""Reading and writing tables, block by block. Nothing here knows of pricing."""
