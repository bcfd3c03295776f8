"""The bench window.

`widgets` show the `view_model`, which holds the `state` and sets the `workers` going.
"""
