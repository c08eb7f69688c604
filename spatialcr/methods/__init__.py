"""The table of density methods, and the running of them on a study."""
