"""Regenerates the figures and tables of Shirai and Togawa (arXiv:2309.08120)."""
