description: Fast learners with and without decomposition, starting from a portfolio of strong forecasters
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
  ridge: {alpha: {low: 10, high: 3000, log: true}}
  elm: {hidden: [128, 256, 512], alpha: {low: 30, high: 5000, log: true}, scale: {low: 0.3, high: 1.5}}
  bpnn: &bpnn
    hidden: [32, 64, 96, 128, 256]
    layers: [1, 2]
    networks: [1, 3]
    weight_decay: {low: 0.3, high: 8, log: true}
    epochs: {low: 3, high: 40, log: true}
    max_updates: [2500, 10000]
    huber: {low: 1.5, high: 4}
    noise: {low: 0, high: 0.5}
    loss: [squared, quantile]
  boosted_trees: &trees
    trees: {low: 50, high: 600, log: true}
    depth: {low: 3, high: 7}
    learning_rate: {low: 0.01, high: 0.1, log: true}
    min_child_weight: {low: 20, high: 500, log: true}
    colsample: {low: 0.1, high: 0.7}
  xgboost: *trees
  kelm: {c: {low: 0.1, high: 30, log: true}, gamma: {low: 0.02, high: 0.6, log: true}, landmarks: [300, 800]}
  random_forest: {trees: [30, 100], min_leaf: {low: 5, high: 50, log: true}, colsample: {low: 0.1, high: 0.4}}
  gru: {hidden: [16, 32], weight_decay: {low: 0.1, high: 3, log: true}}
  arima: {window: 48}
strategy: [direct, pooled, multi_output]
transform: [change, relative, level]
corrector:
  none:
  bpnn: *bpnn
  boosted_trees: *trees
  xgboost: *trees
corrector_strategy: [pooled, multi_output]
checked: true
features:
  lags: {low: 3, high: 12}
  memory: [256, 0, 32]
  season: [false, true]
  scales: [false, true]
  regimes: [false, true]
  neighbours: {low: 2, high: 5}
  weather_model: [false, true]
  # These are searched only where the task has their inputs.
  consensus: [true, false]
  run_change: [false, true]
  wind_components: [false, true]
  fleet_mean: [true, false]
  fleet_components: [true, false]
  upwind: [true, false]
  sum_outlook: [true, false]
  summed_sites: [false, true]
recency: {low: 0, high: 2}
family: [history, weather]
weather_learner:
  bpnn:
    loss: quantile
    hidden: [48, 64, 96]
    learning_rate: 0.006
    weight_decay: {low: 0.05, high: 3, log: true}
    epochs: {low: 6, high: 24, log: true}
    max_updates: 10000
    noise: {low: 0.05, high: 0.4}
  boosted_trees: &weather_trees
    trees: {low: 100, high: 250}
    depth: {low: 4, high: 6}
    learning_rate: {low: 0.03, high: 0.08, log: true}
    min_child_weight: {low: 20, high: 200, log: true}
    colsample: {low: 0.15, high: 0.4}
    subsample: 0.6
  xgboost: *weather_trees
  kelm: {c: {low: 0.3, high: 10, log: true}, gamma: {low: 0.08, high: 0.5, log: true}, landmarks: [300, 600]}
  rfm: {c: {low: 0.2, high: 3, log: true}, gamma: {low: 0.08, high: 0.5, log: true}, landmarks: [300, 600]}
  svr: {c: {low: 0.2, high: 3, log: true}, gamma: {low: 0.08, high: 0.5, log: true}, epsilon: {low: 0.05, high: 0.3}}
  extra_trees: {trees: 80, min_leaf: {low: 2, high: 12, log: true}, colsample: {low: 0.2, high: 0.6}}
  ridge: {alpha: {low: 10, high: 3000, log: true}}
weather_inputs:
  nearby: {low: 0, high: 8}
  blend: [true, false]
  season: [false, true]
  anchored: true
  sources: [true, false]
  other_weather: [true, false]
  by_source: [false, true]
  run_change: [false, true]
  wind_components: [false, true]
# Roughly in the order of what each adds to an ensemble for its cost, which benchmarks/portfolio.py measures.
portfolio:
  - {learner: ridge, ridge.alpha: 500, scales: true, regimes: true}
  - {family: weather, nearby: 0, weather_learner.bpnn.weight_decay: 0.3, weather_learner.bpnn.noise: 0.1}
  # For several weather sources.
  - {<<: &providers {family: weather, sources: true, other_weather: false, pooled: false, nearby: 0, blend: false},
     weather_learner.bpnn.weight_decay: 1, weather_learner.bpnn.epochs: 20, weather_learner.bpnn.noise: 0.25}
  - {<<: *providers, wind_components: true, weather_learner: kelm, weather_learner.kelm.c: 2,
     weather_learner.kelm.gamma: 0.15}
  - {<<: *providers, weather_learner: extra_trees, weather_learner.extra_trees.min_leaf: 3,
     weather_learner.extra_trees.colsample: 0.4}
  - {<<: *providers, by_source: true, weather_learner: boosted_trees, weather_learner.boosted_trees.depth: 4}
  # For sums of sites, and for sites that read their fleet.
  - {learner: bpnn, strategy: multi_output, fleet_mean: true, bpnn.weight_decay: 3, bpnn.huber: 2.5, bpnn.noise: 0.1,
     recency: 1}
  - {learner: bpnn, strategy: multi_output, summed_sites: true, sum_outlook: false, transform: relative, scales: true,
     bpnn.hidden: 128, bpnn.layers: 1, bpnn.weight_decay: 2, bpnn.epochs: 20, bpnn.huber: 2.5, bpnn.noise: 0.2}
  - {learner: ridge, summed_sites: true, sum_outlook: false, ridge.alpha: 3000, scales: true, regimes: true}
  # For fleets, where trials are slow and most of the gain comes from the neighbours' weather.
  - &network {<<: &own {family: weather, pooled: false, nearby: 4, blend: false, recency: 0.7},
              weather_learner.bpnn.weight_decay: 1, weather_learner.bpnn.epochs: 20, weather_learner.bpnn.noise: 0.25}
  - {<<: *own, weather_learner: kelm, weather_learner.kelm.c: 1, weather_learner.kelm.gamma: 0.25}
  - {<<: *own, nearby: 8, recency: 0, weather_learner: boosted_trees, weather_learner.boosted_trees.trees: 130,
     weather_learner.boosted_trees.depth: 5, weather_learner.boosted_trees.learning_rate: 0.06,
     weather_learner.boosted_trees.colsample: 0.2}
  - {<<: *own, nearby: 8, weather_learner: rfm, weather_learner.rfm.c: 0.5, weather_learner.rfm.gamma: 0.25}
  - {family: weather, pooled: true, nearby: 8, blend: false, weather_learner.bpnn.weight_decay: 0.3,
     weather_learner.bpnn.noise: 0.3}
  - {<<: *network, nearby: 2, blend: true, recency: 0}
  - {learner: bpnn, strategy: pooled, pooled: true, weather_model: true, bpnn.weight_decay: 3, bpnn.epochs: 4,
     bpnn.noise: 0.15}
  # For every task.
  - &wide {learner: bpnn, strategy: multi_output, transform: relative, scales: true, bpnn.hidden: 128, bpnn.layers: 1,
           bpnn.weight_decay: 2, bpnn.epochs: 20, bpnn.huber: 2.5, bpnn.noise: 0.2}
  - {learner: ridge, ridge.alpha: 500, weather_model: true}
  - &deep {learner: bpnn, strategy: pooled, scales: true, bpnn.loss: quantile, bpnn.weight_decay: 1, bpnn.epochs: 6,
           bpnn.noise: 0.3, recency: 1}
  - {<<: *wide, transform: change, bpnn.loss: quantile, bpnn.weight_decay: 0.7, bpnn.noise: 0.3}
  - {<<: *wide, regimes: true, season: true, recency: 1.5}
  - {learner: ridge, ridge.alpha: 500, transform: relative, scales: true, regimes: true, season: true, recency: 1}
  - {family: weather, nearby: 2, weather_learner: kelm, weather_learner.kelm.c: 3,
     weather_learner.kelm.gamma: 0.3, weather_learner.kelm.landmarks: 600}
  - {learner: bpnn, strategy: pooled, regimes: true, bpnn.weight_decay: 4, bpnn.epochs: 4, bpnn.huber: 2.5, bpnn.noise: 0.15}
  - &corrected {learner: ridge, ridge.alpha: 500, neighbours: 5, season: true, regimes: true, corrector: bpnn,
                corrector.bpnn.hidden: 128, corrector.bpnn.layers: 1, corrector.bpnn.weight_decay: 3,
                corrector.bpnn.epochs: 5, corrector.bpnn.huber: 2.5, corrector.bpnn.noise: 0.2}
  - {<<: *corrected, weather_model: true, corrector.bpnn.weight_decay: 2, corrector.bpnn.noise: 0.3}
  - {<<: *deep, transform: level, scales: false, season: true, neighbours: 5, bpnn.noise: 0.15}
  - {<<: *wide, method: atrous, atrous.level: 4, atrous.wavelet: db2, tail: 2, memory: 32, bpnn.weight_decay: 1.5}
  - {learner: bpnn, strategy: multi_output, bpnn.weight_decay: 3, bpnn.huber: 2.5, bpnn.noise: 0.1, recency: 1}
  - {learner: bpnn, strategy: pooled, weather_model: true, bpnn.weight_decay: 3, bpnn.epochs: 4, bpnn.noise: 0.15}
  - {learner: boosted_trees, strategy: pooled, transform: relative, scales: true, boosted_trees.trees: 120,
     boosted_trees.depth: 5, boosted_trees.learning_rate: 0.05, boosted_trees.min_child_weight: 150,
     boosted_trees.colsample: 0.25}
  - {<<: *corrected, season: false, corrector.bpnn.hidden: 64, corrector.bpnn.layers: 2, corrector.bpnn.weight_decay: 1.5,
     corrector.bpnn.epochs: 8, corrector.bpnn.huber: 2, corrector.bpnn.noise: 0.15}
  - {<<: *corrected, season: false, regimes: false, transform: relative, memory: 32, corrector.bpnn.layers: 2,
     corrector.bpnn.weight_decay: 0.8, corrector.bpnn.huber: 1.5, corrector.bpnn.noise: 0.35, recency: 1.5}
  - {learner: kelm, strategy: multi_output, transform: relative, scales: true, kelm.c: 1, kelm.gamma: 0.1}
  - {family: weather, nearby: 0, season: true, weather_learner.bpnn.weight_decay: 1,
     weather_learner.bpnn.noise: 0.25, weather_learner.bpnn.epochs: 20}
  - {<<: *wide, method: vmd, vmd.modes: 4, window: 64, tail: 2}
  - {method: dwt, dwt.level: 2, dwt.wavelet: db2, window: 64, structure: per_component, learner: ridge,
     ridge.alpha: 100, memory: 32}
  - {method: emd, emd.modes: 3, window: 64, tail: 2, learner: elm, elm.alpha: 500, memory: 32, strategy: multi_output}
