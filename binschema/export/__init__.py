"""A schema described for other tools and for readers: a C header, JSON Schema and Markdown."""
