"""What both windows are made of: look, language, background jobs and widgets."""
