# A twin experiment on cells of 200 m. The members differ in how cold the blob is, and where.
case: {kind: density_current.py:CASE, nx: 256, nz: 32}
model: {max_dt: 4}
analysis: {inflation: 1.2, localisation: {size: 21}}
