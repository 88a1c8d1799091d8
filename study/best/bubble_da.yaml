# Written by study/tune.py.
case: {kind: bubble}
arms: [da]
analysis:
  inflation: 1
  localisation: {size: null}
