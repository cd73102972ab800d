"""The change of basis that makes the SDP real and well conditioned: axes, stencils, operators, data."""
