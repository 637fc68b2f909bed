"""Typed calls with progress and cancel, shared by the command line and the windows."""
