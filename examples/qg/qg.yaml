# Pavel Sakov's quasi-geostrophic ocean, a Fortran program. Run prepare.py first, which builds it.
# The members have ten times the truth's friction. The error of their mean should fall below 1.
model:
  command: "{here}/build/qg namelist"
  files: [namelist.template]
  parameters: {friction: 2.0e-11}
ensemble: {files: build/member_*.nc}
truth: {file: build/truth.nc, parameters: {friction: 2.0e-12}}
cycling: {interval: 5, end: 500}
observations: {variables: [psi], fraction: 0.018, error_std: 2}     # 300 of the 129 × 129 points
analysis:
  # The program cannot start from a file's last record. So each forecast runs for two intervals,
  # and the second of its three records is the one that is analysed, and that it restarts from.
  time: 1
  fields: [psi]
  inflation: 1.21
  localisation: {radius: 25}
storage: {keep_cycles: 2}
