"""Chosen states, and narrow spaces, from permanents in flat memory."""
