"""What each command does: read, check, model, compute, write."""
