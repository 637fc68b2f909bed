"""Who is behind a request, and whether they may."""
