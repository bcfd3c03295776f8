"""The set-up of a bench, which takes the place of the panels so that STOP stays in view."""
