"""The one expression engine: nodes, parser, kinds, folding, bounds and the emitter of Python."""
