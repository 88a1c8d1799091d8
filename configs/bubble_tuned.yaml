# The rising bubble of bubble.yaml, with the filter's settings that suit dab best.
# docs/study.md says how they were found, and what they gain over the paper's.
name: bubble_tuned

case: {kind: bubble}

analysis:
  inflation: 1.3
  localisation: {taper: gaussian, size: 101}

blending: {pressure: half}
