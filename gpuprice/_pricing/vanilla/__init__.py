"""The engine for calls and puts, with any curves, dividends and exercise dates. kernels/vanilla is its twin."""
