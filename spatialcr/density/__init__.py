"""One module per density method: a session and settings in, estimates and geometry out."""
