"""NEON small mammal box trapping (DP1.10072.001), in its older and its current form."""
