# Written by study/tune.py.
case: {kind: vortex}
arms: [dfi]
analysis:
  inflation: 1.7
  localisation: {size: 201}
dfi: {span: 3, stop_period: 3}
