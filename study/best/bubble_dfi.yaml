# Written by study/tune.py.
case: {kind: bubble}
arms: [dfi]
analysis:
  inflation: 1
  localisation: {size: null}
dfi: {span: 4, stop_period: 2.0}
