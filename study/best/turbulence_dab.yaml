# Written by study/tune.py.
case: {kind: turbulence}
arms: [dab]
analysis:
  inflation: 1.1
  localisation: {size: 21}
blending: {pressure: half}
