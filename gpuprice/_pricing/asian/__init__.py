"""The engine for options on an average, in one dimension where it can be and otherwise in two."""
