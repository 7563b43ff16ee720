"""The shipped plans, the user's cache, and the choice among them."""
