"""Enrolment bundles and the root service that mounts cards for a kiosk's user."""
