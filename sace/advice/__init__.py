"""What mathematics says of a problem: hypotheses, stability, limits and the bias of taming."""
