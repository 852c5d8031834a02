"""The rhythm of a recording: its class, its episodes and its heart rate variability.

Thresholds in this package are heuristics, unless a comment gives their source. The model card,
``weights/MODEL_CARD.md``, says which data were used to choose the settings.
"""
