"""The SAS admin console and kiosk window."""
