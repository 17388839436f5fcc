"""Value trees as text: JSON, YAML, TOML and the languages' own notations."""
