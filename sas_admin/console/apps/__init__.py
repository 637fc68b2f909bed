"""The Apps page: policies, with their apps, rules and settings."""
