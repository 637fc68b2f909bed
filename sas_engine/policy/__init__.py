"""What the administrator decided: apps, rules and settings, and the files that they come from."""
