# Written by study/tune.py.
case: {kind: turbulence}
truth: {refine: 2}
arms: [dab]
analysis:
  inflation: 1.3
  localisation: {size: 21}
blending: {pressure: half}
