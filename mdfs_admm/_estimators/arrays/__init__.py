"""Directions in degrees: an array's geometry and likelihood, for the search in a covariance."""
