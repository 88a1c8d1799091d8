# Turbulence in a doubly periodic square of 10 km. It is chaotic, and the members differ in hundreds
# of directions, as they do in weather.
#
# Over the second half, expect dab to have under a tenth of noda's error in rho_u, and under a
# quarter of da's in P. With `size: null` the filter diverges, and the report says so.
#
# Copy this file, edit it, and run `cycler run my_copy.yaml`. Only case.kind is required, and all
# values here are its defaults. Units are SI. docs/config.md lists every key.
name: turbulence        # the run goes to runs/<name>
seed: null              # null is 1; a scheduled run takes its seed from its slot

case:
  kind: turbulence
  nx: 64
  nz: 64
  viscosity: 0          # m²/s

truth: {refine: 1}      # with 2 the truth has a finer grid, and so the members' model is imperfect

cycling: {first: 25, interval: 25, end: 500}    # the analysis times, s

# noda: no assimilation. da: the LETKF. dab: the LETKF, then a blending step.
# iau and dfi balance the analyses in the weather centres' ways instead.
arms: [noda, da, dab]

observations:
  fraction: 0.1         # of the grid points, drawn afresh in each cycle
  noise: 0.05           # standard deviation, over the field's peak-to-peak range

analysis:
  inflation: 1.2              # on the covariance
  adaptive_inflation: null    # with 0.1, each point learns its own factor
  localisation: {taper: gaussian, size: 21}     # cells
