"""Helpers for writing C source."""
