description: "Bokde 2020: EEMD, then PSF for every component, or PSF for the stationary ones and ARIMA for the rest"
method:
  eemd: {modes: 6, trials: 20, noise: 0.2}
window: 256
sampling: [rolling, sliding]
structure: per_component
routing: [kpss, shared]
learner: psf
stationary: psf
nonstationary: arima
ensemble: single
baselines: false
portfolio:
  - {sampling: rolling, routing: kpss}
  - {sampling: rolling, routing: shared}
  - {sampling: sliding, routing: kpss}
  - {sampling: sliding, routing: shared}
