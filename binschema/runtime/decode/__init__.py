"""What generated decoders call."""
