"""What every call shares: the runtime, the model, its input, and atoms."""
