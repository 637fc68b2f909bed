"""Starting an app, from `sas run` to exec."""
