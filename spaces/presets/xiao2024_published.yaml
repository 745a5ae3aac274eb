description: "Xiao 2024 at its published settings, for a year of daily values"
method:
  branch_vmd: {modes: 5, levels: 3, split: 2, threshold: 1.0}
sampling: expanding
window: 16
structure: per_component
learner:
  lssvm: {c: 100, gamma: 0.1, landmarks: 4000, max_rows: 4000}
  elm: {hidden: 30, activation: sigmoid, alpha: 0.01, direct: false}
  dbn: {hidden: 32, epochs: 60, max_updates: 1000, pretraining: 300}
  lstm: {hidden: 16, max_updates: 200}
strategy: lagged
tail: 6
features: {lags: 6, memory: 0, calendar: false, covariates: false}
ensemble: single
baselines: false
portfolio:
  - {learner: lssvm}
  - {learner: elm}
  - {learner: dbn}
  - {learner: lstm}
