"""The fit of given components under given noise, and its errors. It makes no choice."""
