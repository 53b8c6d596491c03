# What the paper says of this experiment, in our words. The measures and margins are ours.
- text: Deletion keeps the true signals better than SIAS in every case.
  measure: value
  left: {method: deletion}
  relation: greater
  right: {method: SIAS}
  terms: [x1, x2, x6, x7]
  each: [rho, mechanism, missing]
- text: Deletion has a higher SNR than SIAS in every case.
  measure: snr
  left: {method: deletion}
  relation: greater
  right: {method: SIAS}
  each: [rho, mechanism, missing]
- text: At low correlation, imputation and deletion are about equally sensitive.
  measure: value
  left: {method: imputed}
  relation: similar
  right: {method: deletion}
  margin: 0.05
  terms: [x1, x2, x6, x7]
  where: {rho: 0.1}
  each: [mechanism, missing]
- text: At high correlation and missingness, imputation is more sensitive than deletion.
  measure: value
  left: {method: imputed}
  relation: greater
  right: {method: deletion}
  terms: [x1, x2, x6, x7]
  where: {rho: 0.5, missing: 0.65}
  each: [mechanism]
- text: Imputation's lead in sensitivity grows with the correlation.
  measure: value
  left: {method: imputed, where: {rho: 0.5}}
  relation: greater
  right: {method: imputed, where: {rho: 0.1}}
  minus: deletion
  terms: [x1, x2, x6, x7]
- text: Imputation's lead in sensitivity grows with the missingness.
  measure: value
  left: {method: imputed, where: {missing: 0.65}}
  relation: greater
  right: {method: imputed, where: {missing: 0.4}}
  minus: deletion
  terms: [x1, x2, x6, x7]
- text: Imputation has a higher SNR than deletion in every case.
  measure: snr
  left: {method: imputed}
  relation: greater
  right: {method: deletion}
  each: [rho, mechanism, missing]
- text: Imputation has a higher SNR than SIAS in every case.
  measure: snr
  left: {method: imputed}
  relation: greater
  right: {method: SIAS}
  each: [rho, mechanism, missing]
