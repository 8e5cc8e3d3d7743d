"""What `gpuprice check` compares, times and reports."""
