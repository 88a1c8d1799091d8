# Written by study/tune.py.
case: {kind: turbulence}
truth: {refine: 2}
arms: [da]
analysis:
  inflation: 1.1
  localisation: {size: 21}
