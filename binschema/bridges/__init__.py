"""Adapters between schemas and other Python libraries. Each is imported when it is first used."""
