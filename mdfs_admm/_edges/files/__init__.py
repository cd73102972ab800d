"""Samples from files, with their units where the file gives them, and results to files."""

from .loading import load, read
from .recording import Recording

__all__ = ["Recording", "load", "read"]
