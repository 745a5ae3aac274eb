description: "Bokde 2020 at its published settings, for a few months of hourly values"
method:
  emd_auto:
    inner: {eemd: {modes: 10, trials: 250, noise: 0.2}}
sampling: expanding
window: 240
structure: per_component
learner:
  psf_arima: &psf {cycle: 24, reach: 240, aligned: true, max_values: 20000}
  psf: *psf
ensemble: single
baselines: false
portfolio:
  - {learner: psf_arima}
  - {learner: psf}
