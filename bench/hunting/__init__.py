"""The parts of bench/hunt.py."""
