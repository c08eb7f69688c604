"""The log-likelihood and its exact derivatives. docs/likelihood.md ties each equation to its function."""
