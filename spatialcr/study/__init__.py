"""The nouns: a Study, the Fit that a method makes of it, and the Prediction that a fit gives. No I/O."""
