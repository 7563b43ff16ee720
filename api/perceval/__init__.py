"""loslap inside Perceval."""
