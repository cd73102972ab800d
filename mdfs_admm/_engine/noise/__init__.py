"""Models of the noise. Each is fitted to a residual, whitens it, and states its penalty. None knows of lines."""
