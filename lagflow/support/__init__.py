"""What every other folder uses. Each file stands alone, and knows nothing of diagrams or models."""
