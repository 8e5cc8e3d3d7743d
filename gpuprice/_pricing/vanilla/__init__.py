"""The engine for calls and puts with a flat vol, rate and yield."""
