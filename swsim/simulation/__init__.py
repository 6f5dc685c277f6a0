"""How simulated trials arise, step by step, and what is true of them."""
