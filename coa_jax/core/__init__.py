"""One generation of one run, and its ledger. Pure JAX."""
