"""pVSQA for D-Wave's Ocean."""

from dimod_pvsqa._composites import PVSQAComposite

__all__ = ["PVSQAComposite"]
