"""A radar as a geometry for the search, and the way from its lines to metres."""
