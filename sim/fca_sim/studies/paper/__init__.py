"""The results of section V of the paper, and how its claims fare."""
