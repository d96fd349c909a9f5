"""COA+: episodes of differential evolution and of Gaussian sampling. See docs/reference/coa-plus.md."""
