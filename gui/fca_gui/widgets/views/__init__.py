"""Plots and readouts. They draw what they are given and report what the mouse does."""
