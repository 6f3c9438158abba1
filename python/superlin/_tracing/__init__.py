"""Recording a NumPy function, by calling it on symbols."""
