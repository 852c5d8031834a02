"""Reading and filtering ECG leads, and detecting and classifying their beats.

Thresholds in this package are heuristics, unless a comment gives their source. The model card,
``weights/MODEL_CARD.md``, says which data were used to choose the settings.
"""
