"""How a step is computed: the scheme, its elliptic solver, its arrays and its threads."""
