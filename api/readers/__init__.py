"""Matrix files, as people save them."""
