"""What a fit of numbers or counts answers, and how it differs from one of classes."""
