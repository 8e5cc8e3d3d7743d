"""The engine for calls and puts with curves, dividends and exercise dates. kernels/vanilla is its twin."""
