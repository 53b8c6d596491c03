# What the paper says of this experiment, in our words. The measures and margins are ours.
- text: For imputation, missingness costs more when the alternative is true (S1) than when the null is (S2).
  measure: distance
  left: {method: imputed, where: {scenario: S1}}
  relation: greater
  right: {method: imputed, where: {scenario: S2}}
  where: {mechanism: MAR}
- text: For deletion, missingness costs more when the alternative is true (S1) than when the null is (S2).
  measure: distance
  left: {method: deletion, where: {scenario: S1}}
  relation: greater
  right: {method: deletion, where: {scenario: S2}}
  where: {mechanism: MAR}
- text: In S3, deletion agrees less with the oracle at the highest correlation than at none.
  measure: distance
  left: {method: deletion, where: {rho: 0.9}}
  relation: greater
  right: {method: deletion, where: {rho: 0.0}}
  where: {mechanism: MAR, scenario: S3}
- text: In S3, imputation agrees less with the oracle at the highest correlation than at none.
  measure: distance
  left: {method: imputed, where: {rho: 0.9}}
  relation: greater
  right: {method: imputed, where: {rho: 0.0}}
  where: {mechanism: MAR, scenario: S3}
- text: In S1, missingness lowers the evidence for the alternative, even with imputation.
  measure: bias
  left: {method: imputed}
  relation: less
  right: 0
  where: {mechanism: MAR, scenario: S1}
- text: In S1, imputation keeps more of the evidence than deletion, under MAR and MCAR.
  measure: distance
  left: {method: imputed}
  relation: less
  right: {method: deletion}
  where: {scenario: S1}
  each: [mechanism]
- text: In S1, imputation's lead grows with the missingness.
  measure: distance
  left: {method: imputed, where: {missing: [0.6, 0.75]}}
  relation: less
  right: {method: imputed, where: {missing: [0.05, 0.15]}}
  minus: deletion
  where: {mechanism: MAR, scenario: S1}
- text: In S1, imputation's lead grows with the correlation.
  measure: distance
  left: {method: imputed, where: {rho: [0.7, 0.9]}}
  relation: less
  right: {method: imputed, where: {rho: [0.0, 0.4]}}
  minus: deletion
  where: {mechanism: MAR, scenario: S1}
- text: In S2, the two methods behave alike up to a moderate correlation.
  measure: distance
  left: {method: imputed}
  relation: similar
  right: {method: deletion}
  margin: 0.02
  where: {mechanism: MAR, scenario: S2, rho: [0.0, 0.4]}
  each: [rho]
- text: In S2, imputation is somewhat better at a correlation of 0.7.
  measure: distance
  left: {method: imputed}
  relation: less
  right: {method: deletion}
  where: {mechanism: MAR, scenario: S2, rho: 0.7}
- text: In S2, imputation is better at a correlation of 0.9, whatever the share missing.
  measure: distance
  left: {method: imputed}
  relation: less
  right: {method: deletion}
  where: {mechanism: MAR, scenario: S2, rho: 0.9}
  each: [missing]
- text: In S3, the two methods behave alike at moderate correlation and missingness.
  measure: distance
  left: {method: imputed}
  relation: similar
  right: {method: deletion}
  margin: 0.02
  where: {mechanism: MAR, scenario: S3, rho: [0.0, 0.4], missing: [0.05, 0.15, 0.4]}
  each: [rho]
- text: In S3, with much missing and weak evidence, deletion stays a little closer to the oracle.
  measure: distance
  left: {method: deletion}
  relation: less
  right: {method: imputed}
  where: {mechanism: MAR, scenario: S3, rho: [0.0, 0.4], missing: [0.6, 0.75]}
- text: In S3, with much missing and strong evidence, imputation stays closer to the oracle.
  measure: distance
  left: {method: imputed}
  relation: less
  right: {method: deletion}
  where: {mechanism: MAR, scenario: S3, rho: [0.7, 0.9], missing: [0.6, 0.75]}
- text: In S3, at a correlation of 0.7 and with much missing, deletion weakens the signal.
  measure: bias
  left: {method: deletion}
  relation: less
  right: 0
  where: {mechanism: MAR, scenario: S3, rho: 0.7, missing: [0.6, 0.75]}
- text: In S3, at a correlation of 0.7 and with much missing, imputation strengthens the signal.
  measure: bias
  left: {method: imputed}
  relation: greater
  right: 0
  where: {mechanism: MAR, scenario: S3, rho: 0.7, missing: [0.6, 0.75]}
