"""Redraws the pictures of the method pages, the tutorial and the gallery."""
