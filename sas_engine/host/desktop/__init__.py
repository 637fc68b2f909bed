"""What runs in a user's desktop session, as that user: noticing input, and warning before a lock."""
