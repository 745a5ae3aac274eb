"""What a study writes: tables as CSV, Markdown and LaTeX, figures, a methods paragraph and one page."""
