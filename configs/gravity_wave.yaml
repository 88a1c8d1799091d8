# Skamarock and Klemp's gravity waves, which spread from a faint warm ridge in a stratified
# channel, 300 km long and 10 km deep. The members differ in the ridge's strength and place.
# The paper has no such experiment: it is here for stratification and rotation.
#
# Copy this file, edit it, and run `cycler run my_copy.yaml`. Only case.kind is required, and all
# values here are its defaults. Units are SI. docs/config.md lists every key.
name: gravity_wave      # the run goes to runs/<name>
seed: null              # null is 1; a scheduled run takes its seed from its slot

case:
  kind: gravity_wave
  nx: 300
  nz: 10
  # For inertia-gravity waves take coriolis: 1e-4 and stretch: 20, and all times below 20-fold.
  coriolis: 0           # 1/s
  stretch: 1

model: {cfl: 0.9, max_dt: 30}

ensemble:
  # size: 10
  # perturbations: [[0.008, -52000], [0.012, -47000]]   # [amplitude in K, x in m]

cycling: {first: 300, interval: 300, end: 3000}  # the analysis times, s

# noda: no assimilation. da: the LETKF. dab: the LETKF, then a blending step.
arms: [noda, da, dab]

observations:
  # variables: [rho_u, rho_w]   # any of rho, rho_u, rho_w, P, pi_prime; rho_v with rotation
  fraction: 0.1         # of the grid points, drawn afresh in each cycle
  noise: 0.05           # standard deviation, over the field's peak-to-peak range

analysis:
  update: all
  inflation: 1.0        # on the covariance
  localisation: {taper: gaussian, size: 11}     # cells; or taper: gaspari_cohn
