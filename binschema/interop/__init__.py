"""Bridges from the model to other tools. Each is imported when it is first used."""
