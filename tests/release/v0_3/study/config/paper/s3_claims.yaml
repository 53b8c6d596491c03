# What the paper says of this experiment, in our words. The measures and margins are ours.
- text: Imputation chooses the right error model at every share.
  measure: agreement
  left: {method: imputed}
  relation: greater
  right: 0.9
  each: [mechanism, missing]
- text: Deletion chooses the right error model at every share.
  measure: agreement
  left: {method: deletion}
  relation: greater
  right: 0.9
  each: [mechanism, missing]
- text: Deletion varies more than imputation at every share.
  measure: variance
  left: {method: deletion}
  relation: greater
  right: {method: imputed}
  each: [mechanism, missing]
- text: Deletion dilutes the oracle's evidence.
  measure: bias
  left: {method: deletion}
  relation: less
  right: 0
  each: [mechanism, missing]
- text: Imputation stays closer to the oracle at every share.
  measure: distance
  left: {method: imputed}
  relation: less
  right: {method: deletion}
  each: [mechanism, missing]
