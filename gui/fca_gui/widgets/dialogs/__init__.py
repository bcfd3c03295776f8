"""Dialogs. None is modal, so that STOP can be clicked while one is open."""
