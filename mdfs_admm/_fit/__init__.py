"""Given a number of lines: their fit and its errors. Makes no choice."""
