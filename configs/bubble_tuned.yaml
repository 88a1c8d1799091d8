# The rising bubble of bubble.yaml, with the filter's settings that suit dab best on average.
# On the default seed, whose truth lies far outside the ensemble, the paper's do better.
# docs/study.md says how they were found, and what they gain.
name: bubble_tuned

case: {kind: bubble}

analysis:
  inflation: 1
  localisation: {taper: gaussian, size: null}    # no localisation

blending: {pressure: full}
