description: "Xiao 2024: recursive VMD by branch error reduction with an entropy filter, under LSSVM, ELM, DBN or LSTM"
method:
  recursive_vmd: {modes: 5, levels: 3, judge: middles, threshold: [1.0, 0.9, 0.8]}
window: 256
sampling: [rolling, sliding]
structure: per_component
learner:
  lssvm: {c: 100, landmarks: 300, max_rows: 4000}
  elm: {hidden: 64, activation: sigmoid, direct: false, alpha: 0.01}
  dbn: {hidden: 32, max_updates: 1000, pretraining: 300}
  lstm: {hidden: 16, max_updates: 200}
strategy: multi_output
tail: 8
raw: false
features: {calendar: false, covariates: false}
ensemble: single
baselines: false
portfolio:
  - {sampling: rolling, learner: lssvm}
  - {sampling: sliding, learner: lssvm}
  - {sampling: rolling, learner: elm}
  - {sampling: sliding, learner: elm}
  - {sampling: sliding, learner: dbn}
  - {sampling: sliding, learner: lstm}
