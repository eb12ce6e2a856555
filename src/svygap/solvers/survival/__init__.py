"""Risk sets, product limits and Cox's partial likelihood."""
