"""What a model is: formulas, detection curves, and design matrices."""
