"""The traversal, its kernels, and what is done with the leaves. Nothing here prints or parses."""
