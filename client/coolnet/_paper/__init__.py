"""The paper's experiments, run through the product's own code. docs/paper.md has the results."""
