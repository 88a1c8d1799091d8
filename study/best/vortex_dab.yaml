# Written by study/tune.py.
case: {kind: vortex}
arms: [dab]
analysis:
  inflation: 1.3
  localisation: {size: 31}
blending: {pressure: half}
