"""Every estimator's error on measured and simulated cells, and what is fitted to them."""
