# Written by study/tune.py.
case: {kind: turbulence}
arms: [dfi]
analysis:
  inflation: 1.1
  localisation: {size: 21}
dfi: {span: 18, stop_period: 18}
