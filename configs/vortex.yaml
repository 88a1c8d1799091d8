# The paper's travelling vortex: a light, warm vortex that a wind of 100 m/s carries diagonally
# across a doubly periodic square of 10 km. The members differ in where the vortex starts.
#
# Expect dab to end with under a quarter of noda's error in rho_u, and under a tenth of da's in P.
#
# Copy this file, edit it, and run `cycler run my_copy.yaml`. Only case.kind is required, and all
# values here are its defaults. Units are SI. docs/config.md lists every key.
name: vortex            # the run goes to runs/<name>
seed: null              # null is 1; a scheduled run takes its seed from its slot

case:
  kind: vortex
  nx: 64
  nz: 64
  initial: balanced     # or imbalanced: uniform pressure

model:
  cfl: 0.45             # on the wind alone, since sound is implicit
  max_dt: null          # s

ensemble:
  # size: 10
  # perturbations: [[-200, 300], [500, 0], [0, -700]]   # centres [x, z] in m, in place of drawn ones

cycling: {first: 25, interval: 25, end: 300}    # the analysis times, s

# noda: no assimilation. da: the LETKF. dab: the LETKF, then a blending step.
# iau and dfi balance the analyses in the weather centres' ways instead.
arms: [noda, da, dab]

observations:
  # variables: [rho_u, rho_w]   # any of rho, rho_u, rho_w, P, pi_prime
  fraction: 0.1         # of the grid points, drawn afresh in each cycle
  noise: 0.05           # standard deviation, over the field's peak-to-peak range
  # file: mine.csv      # your own table, in place of the two above

analysis:
  update: all           # the paper changes only the observed fields: update: observed
  inflation: 1.0        # on the covariance
  localisation: {taper: gaussian, size: 11}     # cells; or taper: gaspari_cohn

blending: {pressure: half}    # or full
