"""The paper's other methods, as jobs."""
