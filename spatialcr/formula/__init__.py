"""R's notation for models: the grammar, bases and design matrices. It knows nothing of captures."""
