# Written by study/tune.py.
case: {kind: vortex}
arms: [iau]
analysis:
  inflation: 1.7
  localisation: {size: 201}
iau: {window: 9}
