"""The expression engine that all languages share: nodes, parser, type checker, folder and Python emitter."""
