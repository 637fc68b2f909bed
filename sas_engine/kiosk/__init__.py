"""Kiosks: the bundle, enrolment, the root service and its client."""
