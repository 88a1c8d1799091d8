# The travelling vortex of vortex.yaml, with the filter's settings that suit dab best.
# docs/study.md says how they were found, and what they gain over the paper's.
name: vortex_tuned

case: {kind: vortex}

analysis:
  inflation: 1.3
  localisation: {taper: gaussian, size: 31}

blending: {pressure: half}
