"""What every other package may use: settings, errors, array types and safe text."""
