"""What generated encoders call."""
