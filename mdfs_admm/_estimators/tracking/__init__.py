"""Lines through time: a filter for each, and one joint fit for each frame."""
