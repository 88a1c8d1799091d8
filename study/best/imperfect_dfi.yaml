# Written by study/tune.py.
case: {kind: turbulence}
truth: {refine: 2}
arms: [dfi]
analysis:
  inflation: 1.1
  localisation: {size: 21}
dfi: {span: 12.5, stop_period: 18.75}
