"""Sky types for a feed, as its minutes arrive."""

from fastsky.live.live_classifier import LiveClassifier

__all__ = ["LiveClassifier"]
