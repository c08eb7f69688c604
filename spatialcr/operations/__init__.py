"""What a user can ask for: an options model and a function for each."""
