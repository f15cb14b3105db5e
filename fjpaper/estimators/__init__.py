"""From observations to a network: the paper’s two estimators, and ours."""
