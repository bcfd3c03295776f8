"""Short-open-load-thru calibration: the steps, the error terms, their checks and their file."""
