# The rising bubble of bubble.yaml, with the filter's settings that suit dab best.
# docs/study.md says how they were found, and what they gain over the paper's.
name: bubble_tuned

case: {kind: bubble}

analysis:
  inflation: 1.5
  localisation: {taper: gaussian, size: 15}

blending: {pressure: half}
