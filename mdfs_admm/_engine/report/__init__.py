"""From the best fit to what is listed: groups, bumps, aliases and warnings."""
