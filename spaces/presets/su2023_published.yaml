description: "Su 2023 at its published settings, for stretches of a few weeks"
method:
  secondary:
    first:
      emd_auto:
        inner: {ceemdan: {modes: 12, trials: 500, noise: 0.2, sifts: 5000, variant: torres, noise_block: 1248}}
    second: {dwt: {level: 3, wavelet: db5}}
sampling: expanding
window: 72
structure: per_component
learner:
  lssvm:
    <<: &wolves {tuner: gwo, population: 30, iterations: 50, tuning_rows: 1000}
    c: 1000
    gamma: 0.03
    decades: 3
    widths: 4
    landmarks: 4000
    max_rows: 4000
  elm: {<<: *wolves, hidden: 30, activation: sigmoid, alpha: 0, direct: false, intercept: false}
  backprop: {<<: *wolves, hidden: 8, activation: sigmoid, learning_rate: 0.01, epochs: 500}
strategy: lagged
tail: 6
features: {lags: 6, memory: 0, calendar: false, covariates: false}
ensemble: gwo
baselines: false
portfolio:
  - {learner: lssvm}
  - {learner: elm}
  - {learner: backprop}
