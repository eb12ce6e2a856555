"""The analyses and their options. Nothing here imports a numerical library."""
