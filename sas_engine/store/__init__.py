"""The encrypted, authenticated, crash-safe key-value store under the filesystem."""
