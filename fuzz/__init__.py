"""Coverage-guided fuzzing of binschema's own parsers, decoders and generators: `python -m fuzz --help`."""
