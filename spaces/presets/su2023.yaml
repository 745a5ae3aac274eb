description: "Su 2023: CEEMDAN with wavelets on its first mode, grey-wolf-tuned LSSVM, ELM and BPNN, grey wolf weights"
method:
  secondary:
    first: {ceemdan: {modes: 6, trials: 20, noise: 0.2}}
    second: {dwt: {level: 3, wavelet: db5}}
window: 256
sampling: [rolling, sliding]
structure: per_component
learner:
  lssvm: {tuner: gwo, tuning_rows: 400, landmarks: 300, max_rows: 4000}
  elm: {tuner: gwo, hidden: 30, activation: sigmoid, direct: false, alpha: 0.01}
  bpnn: {tuner: gwo, hidden: 8, layers: 1, activation: tanh, weight_decay: 0.01, learning_rate: 0.02, epochs: 100, max_updates: 1500}
strategy: multi_output
tail: 6
raw: false
features: {calendar: false, covariates: false}
ensemble: gwo
baselines: false
portfolio:
  - {sampling: rolling, learner: lssvm}
  - {sampling: rolling, learner: elm}
  - {sampling: rolling, learner: bpnn}
  - {sampling: sliding, learner: lssvm}
  - {sampling: sliding, learner: elm}
  - {sampling: sliding, learner: bpnn}
