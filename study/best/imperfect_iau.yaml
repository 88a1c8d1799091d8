# Written by study/tune.py.
case: {kind: turbulence}
truth: {refine: 2}
arms: [iau]
analysis:
  inflation: 1.1
  localisation: {size: 21}
iau: {window: 25}
