description: Fast learners with and without decomposition, starting from a portfolio of strong pipelines
method:
  none:
  atrous: {level: {low: 2, high: 7}, wavelet: [haar, b3, db2, sym4]}
  vmd: {modes: {low: 2, high: 8}, alpha: {low: 200, high: 5000, log: true}}
  emd: {modes: {low: 2, high: 6}}
  ceemdan: {modes: {low: 2, high: 5}, trials: 10}
  dwt: {level: {low: 1, high: 4}, wavelet: [haar, db2, db4, db5, sym4, coif1]}
window: [64, 128, 256]
sampling: sliding
structure: [direct, per_component]
routing: [shared, separate]
tail: {low: 1, high: 4}
learner:
  ridge: {alpha: {low: 1, high: 3000, log: true}}
  elm: {hidden: [128, 256, 512], alpha: {low: 10, high: 3000, log: true}, scale: {low: 0.3, high: 1.5}}
  bpnn: &bpnn {hidden: [32, 64, 128], weight_decay: {low: 0.3, high: 6, log: true}, epochs: {low: 4, high: 20}}
  xgboost: &xgboost
    trees: {low: 50, high: 250}
    depth: {low: 3, high: 7}
    learning_rate: {low: 0.02, high: 0.1, log: true}
    min_child_weight: {low: 20, high: 500, log: true}
    colsample: {low: 0.2, high: 0.7}
strategy: [direct, pooled, multi_output]
corrector:
  none:
  xgboost: *xgboost
  bpnn: *bpnn
features:
  lags: {low: 3, high: 12}
  memory: [256, 0, 32]
  neighbours: {low: 2, high: 5}
recency: {low: 0, high: 2}
portfolio:
  - {learner: ridge}
  - {learner: elm}
  - {learner: ridge, corrector: xgboost}
  - {learner: bpnn}
  - {method: atrous, learner: elm}
  - {method: vmd, learner: elm}
