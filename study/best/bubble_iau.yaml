# Written by study/tune.py.
case: {kind: bubble}
arms: [iau]
analysis:
  inflation: 1.1
  localisation: {size: null}
iau: {window: 35}
