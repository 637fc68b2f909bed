"""The Format page: choose cards, choose settings, confirm, and keep the recovery codes."""
