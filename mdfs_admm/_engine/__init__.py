"""The search for lines under a model of the noise, on any geometry."""
