"""Cipher suites and key derivation."""
