"""Figures, the animation and pages. Matplotlib is imported only to draw."""
