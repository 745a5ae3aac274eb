# Table 4 of Bokde et al. 2020.    wpf compare bokde2020 --data FILE --target COLUMN
title: Bokde 2020 at its published settings
resample: 1h
label: end  # lead 1 is the next value, however the file labels its intervals
stretch: 121d  # three months to train on and one to test
holdout: 30d
every: 24h
horizons: 24
leads: [1-12, 1-24]
with_leak: true
reference: PSF
contenders:
  EEMD-PSF-ARIMA: &routed {extends: bokde2020_published, learner: psf_arima, refit: 1}
  EEMD-PSF: &psf {<<: *routed, learner: psf}
  EMD-PSF-ARIMA: {<<: *routed, method: &emd {emd_auto: {inner: {emd: {modes: 10}}}}}
  EMD-PSF: {<<: *psf, method: *emd}
  PSF: {<<: *psf, method: none}
  EEMD-ARIMA: &arima
    <<: *routed
    learner: {arima: {max_p: 5, max_q: 5, method: least_squares, window: 240, max_values: 20000}}
  EMD-ARIMA: {<<: *arima, method: *emd}
  ARIMA: {<<: *arima, method: none}
  EEMD-LSSVM: &lssvm
    <<: *routed
    learner: {lssvm: {c: 10, gamma: 0.1, landmarks: 300, max_rows: 4000}}  # with gaps, it is fitted for each lead
    strategy: lagged
    tail: 24
    features: {lags: 24, memory: 0, calendar: false, covariates: false}
  LSSVM: {<<: *lssvm, method: none}
pairs:
  - [EEMD-PSF, PSF]
  - [EEMD-PSF-ARIMA, PSF]
  - [EEMD-PSF-ARIMA, ARIMA]
