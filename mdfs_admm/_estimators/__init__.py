"""What each call adds to the engine."""
