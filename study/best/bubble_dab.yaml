# Written by study/tune.py.
case: {kind: bubble}
arms: [dab]
analysis:
  inflation: 1
  localisation: {size: null}
blending: {pressure: full}
