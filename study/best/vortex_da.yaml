# Written by study/tune.py.
case: {kind: vortex}
arms: [da]
analysis:
  inflation: 1.7
  localisation: {size: 201}
