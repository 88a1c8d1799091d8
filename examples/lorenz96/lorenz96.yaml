# The field's standard test. The analyses' mean should err by 0.20 to 0.24; DAPPER gives 0.22.
model:
  function: lorenz96.py:forecast
  parameters: {forcing: 8}
ensemble: {files: start.nc, size: 7, perturb: {u: 1}}
truth: {file: start.nc}
cycling: {interval: 0.05, end: 50}
arms: [da]
observations: {fraction: 1, error_std: 1}
analysis:
  inflation: 1.0816
  localisation: {radius: 14.56}
storage: {keep_cycles: 2}
