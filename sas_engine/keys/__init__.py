"""Named keys and where they are kept; passphrases and recovery codes."""
