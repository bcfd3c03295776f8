"""The bench and the experiments that run on it."""
