"""ADMM for the paper's SDP: the loop, the cones, acceleration and stopping."""
