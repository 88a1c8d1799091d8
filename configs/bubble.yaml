# The paper's rising bubble: warm air that rises through a neutral atmosphere, 20 km wide and
# 10 km deep, between rigid walls. The members differ in how warm the bubble is.
#
# Expect da and dab to cut the error in rho_u about fourfold, and only dab to cut it in P.
#
# Copy this file, edit it, and run `cycler run my_copy.yaml`. Only case.kind is required, and all
# values here are its defaults. Units are SI. docs/config.md lists every key.
name: bubble            # the run goes to runs/<name>
seed: null              # null is 1; a scheduled run takes its seed from its slot

case: {kind: bubble, nx: 160, nz: 80}

model:
  cfl: 0.5              # on the wind alone, since sound is implicit
  max_dt: 21.69         # s; the air starts at rest, where the CFL number sets no limit

ensemble:
  # size: 10
  # perturbations: [[3], [6], [9]]      # [amplitude] in K, in place of drawn ones

cycling: {first: 500, interval: 50, end: 1000}  # s; little moves before 500 s

# noda: no assimilation. da: the LETKF. dab: the LETKF, then a blending step.
# iau and dfi balance the analyses in the weather centres' ways instead.
arms: [noda, da, dab]

observations:
  # variables: [rho_u, rho_w]   # any of rho, rho_u, rho_w, P, pi_prime
  fraction: 0.1         # of the grid points, drawn afresh in each cycle
  noise: 0.05           # standard deviation, over the field's peak-to-peak range

analysis:
  update: all           # the paper changes only the observed fields: update: observed
  inflation: 1.0        # on the covariance
  localisation: {taper: gaussian, size: 11}     # cells; or taper: gaspari_cohn

blending: {pressure: half}    # or full
