# The benchmark, on cells of 100 m: cycler forecast examples/density_current/single.yaml --out current
case: {kind: density_current.py:CASE}
