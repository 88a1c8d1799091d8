# Written by study/tune.py.
case: {kind: turbulence}
arms: [da]
analysis:
  inflation: 1.1
  localisation: {size: 21}
