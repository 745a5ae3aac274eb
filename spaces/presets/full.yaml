description: Every decomposer, sampling, learner, strategy and recombination
extends: default
method:
  none:
  atrous: {level: {low: 1, high: 7}, wavelet: [haar, b3, db2, db4, sym4, coif1]}
  modwt: {level: {low: 1, high: 6}, wavelet: [haar, db2, db4, sym4, coif1]}
  dwt: &dwt
    level: {low: 1, high: 4}
    wavelet: [haar, db2, db4, db5, sym4, sym8, coif1, bior2.2]
    padding: [symmetric, constant, smooth]
  packets: {level: {low: 1, high: 3}, wavelet: [haar, db2, db4, sym4]}
  vmd: &vmd {modes: {low: 2, high: 8}, alpha: {low: 200, high: 5000, log: true}}
  emd: &emd {modes: {low: 2, high: 6}}
  eemd: &noisy {modes: {low: 2, high: 5}, trials: [10, 20], noise: {low: 0.05, high: 0.4}}
  ceemd: *noisy
  ceemdan: *noisy
  iceemdan: *noisy
  lmd: {modes: {low: 2, high: 5}}
  ewt: {modes: {low: 2, high: 6}}
  ssa: {modes: {low: 2, high: 6}, lags: [8, 16, 24]}
  secondary:
    first: {emd: *emd, vmd: *vmd, ceemdan: {modes: 4, trials: 10}}
    second: {dwt: {level: [2, 3], wavelet: [db2, db5]}, vmd: {modes: [2, 3]}, ssa: {modes: 2, lags: 8}}
    by: [position, sample_entropy, permutation_entropy]
  vmd_auto: {max_modes: 8, separation: {low: 0.1, high: 0.5}}
  recursive_vmd: {levels: [2, 3], threshold: {low: 0.6, high: 1.0}}
  branch_vmd: {modes: [2, 3], levels: 2, rule: always}  # judging would fit the learner dozens of times
  emd_auto: {inner: {emd: {modes: 8}}}
  drop_mode: {inner: {vmd: *vmd, emd: *emd}}
  wavelet_denoise: {level: [1, 2, 3], wavelet: [haar, db2, db4], rule: [soft, hard], strength: {low: 0.3, high: 1.5}}
  ssa_denoise: {modes: {low: 2, high: 7}, lags: [8, 16]}
  grouped: {inner: {emd: {modes: 5}, vmd: {modes: 6}}, groups: [2, 3], entropy: [sample_entropy, permutation_entropy]}
  extended: {inner: {vmd: *vmd, emd: *emd, dwt: *dwt}, method: [ar, mirror, linear], steps: [8, 16]}
sampling: [sliding, stepwise, rolling, iterative, expanding]
routing: [shared, separate, kpss]
recombination: [sum, weights, stack]
tail: {low: 1, high: 8}
raw: [true, false]
learner:
  ridge:
  isotonic:
  elm: {tuner: &tuners [none, gwo, pso]}
  bpnn: {tuner: *tuners}
  backprop: {activation: [sigmoid, morlet], epochs: 20}
  boosted_trees:
  xgboost: {loss: [squared, quantile]}
  kelm: &kernel {c: {low: 0.1, high: 100, log: true}, gamma: {low: 0.02, high: 1, log: true}, landmarks: 400}
  rfm: *kernel
  lssvm: {<<: *kernel, tuner: *tuners, tuning_rows: 400}
  svr: {c: {low: 0.1, high: 10, log: true}, gamma: {low: 0.02, high: 1, log: true}, max_rows: 2000}
  random_forest: {trees: 40, min_leaf: {low: 5, high: 50, log: true}}
  extra_trees: {trees: 40, min_leaf: {low: 2, high: 30, log: true}}
  lightgbm: &library {trees: [40, 150]}
  catboost: *library
  dbn: {hidden: [32, 64]}
  lstm: &deep {hidden: [16, 32]}
  gru: *deep
  cnn: *deep
  arima: {window: 48}
  kalman: {window: 48, ar: [1, 2, 3]}
  psf:
  psf_arima:
  persistence:
  seasonal_naive: {period: 24}
  climatology:
stationary: {psf: , ridge: , elm: }
nonstationary: {arima: {window: 48}, kalman: {window: 48}, ridge: }
stacker: {ridge: {alpha: {low: 1, high: 1000, log: true}}, elm: {hidden: 32}}
weather_learner:
  bpnn:
  boosted_trees:
  xgboost: {loss: [squared, quantile]}
  ridge:
  isotonic:
  elm:
  random_forest: {trees: 40}
  extra_trees: {trees: 40}
  kelm: *kernel
  lightgbm: *library
  catboost: *library
strategy: [direct, pooled, multi_output, recursive, lagged]
features:
  pacf: [false, true]
  pca: [1.0, 0.99, 0.9]
