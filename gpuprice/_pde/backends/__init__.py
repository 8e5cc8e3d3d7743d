"""Where obstacle problems are solved. Nothing here knows of options."""
