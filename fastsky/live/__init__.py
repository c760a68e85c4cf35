"""Sky types for a feed, as its minutes arrive."""

from fastsky.live.classifier import LiveClassifier

__all__ = ["LiveClassifier"]
