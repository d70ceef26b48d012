"""A table as CSV, Markdown, LaTeX or HTML, and what the study's tables share."""
