"""Results as users see them: tidy tables, text, HTML and plots."""
