"""Values and images as text."""
