"""Files and the command."""
