description: "Chen 2022: the boundary remedies against each other, under one linear learner"
method:
  vmd: {modes: 5}
  emd: {modes: 4}
  dwt: {level: 3, wavelet: db4}
  atrous: {level: 4, wavelet: [haar, b3]}
  modwt: {level: 4, wavelet: [haar, db2]}
  none:
window: 128
sampling: [sliding, stepwise, rolling, iterative]
structure: [direct, per_component]
learner: ridge
tail: 6
features: {memory: 0, calendar: false, covariates: false}
ensemble: single
baselines: false
portfolio:
  - {method: vmd, sampling: sliding, structure: per_component}
  - {method: vmd, sampling: stepwise, structure: per_component}
  - {method: vmd, sampling: rolling, structure: per_component}
  - {method: vmd, sampling: iterative, structure: per_component}
  - {method: emd, sampling: sliding, structure: per_component}
  - {method: emd, sampling: stepwise, structure: per_component}
  - {method: emd, sampling: rolling, structure: per_component}
  - {method: emd, sampling: iterative, structure: per_component}
  - {method: dwt, sampling: sliding, structure: per_component}
  - {method: dwt, sampling: stepwise, structure: per_component}
  - {method: dwt, sampling: rolling, structure: per_component}
  - {method: dwt, sampling: iterative, structure: per_component}
  - {method: vmd, sampling: sliding, structure: direct}
  - {method: atrous, atrous.wavelet: haar, structure: per_component}
  - {method: atrous, atrous.wavelet: b3, structure: per_component}
  - {method: modwt, structure: direct}
  - {method: none}
