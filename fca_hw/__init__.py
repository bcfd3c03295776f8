"""Bench control and a digital twin for the flexible coupler antenna."""
