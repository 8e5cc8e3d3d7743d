"""The sections of the performance page. Each has `write(folder)`, which measures and returns its Markdown."""
