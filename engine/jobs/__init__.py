"""What all methods have in common: their costs, their units of work, and running those on threads."""
