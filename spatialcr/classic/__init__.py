"""The papers' density methods, one module each. What they share is in ``parts``."""
