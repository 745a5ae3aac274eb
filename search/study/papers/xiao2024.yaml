# Tables 7 to 10 of Xiao et al. 2024.    wpf compare xiao2024 --data FILE --target COLUMN
# The paper's groups: A splits every branch once more, and B by centre frequencies. C and D go to the second and third
# level where the error falls. E is D without the noisiest part of the residual.
title: Xiao 2024 at its published settings
resample: 1d
label: end  # lead 1 is the next value, however the file labels its intervals
stretch: 364  # a year, with room for its first and last day to be incomplete
stretches: 2
holdout: 61
horizons: 1
loss: absolute
metrics: [mae, rmse, mape]
with_leak: true
contenders:
  LSSVM: &plain {extends: xiao2024_published, learner: lssvm, method: none}
  LSSVM level 1: &first {extends: xiao2024_published, learner: lssvm, method: {branch_vmd: {levels: 1}}}
  LSSVM A: &a {extends: xiao2024_published, learner: lssvm, method: {branch_vmd: {levels: 2, rule: always}}}
  LSSVM B: &b {extends: xiao2024_published, learner: lssvm, method: {branch_vmd: {levels: 2, rule: frequency}}}
  LSSVM C: &c {extends: xiao2024_published, learner: lssvm, method: {branch_vmd: {levels: 2}}}
  LSSVM D: &d {extends: xiao2024_published, learner: lssvm, method: {branch_vmd: {levels: 3}}}
  LSSVM D, all split: &blind {extends: xiao2024_published, learner: lssvm, method: {branch_vmd: {rule: error_then_always}}}
  LSSVM E: &e {extends: xiao2024_published, learner: lssvm, method: {branch_vmd: {discard: noisiest}}}

  ELM: {<<: *plain, learner: elm}
  ELM level 1: {<<: *first, learner: elm}
  ELM A: {<<: *a, learner: elm}
  ELM B: {<<: *b, learner: elm}
  ELM C: {<<: *c, learner: elm}
  ELM D: {<<: *d, learner: elm}
  ELM D, all split: {<<: *blind, learner: elm}
  ELM E: {<<: *e, learner: elm}

  DBN: {<<: *plain, learner: dbn}
  DBN level 1: {<<: *first, learner: dbn}
  DBN A: {<<: *a, learner: dbn}
  DBN B: {<<: *b, learner: dbn}
  DBN C: {<<: *c, learner: dbn}
  DBN D: {<<: *d, learner: dbn}
  DBN D, all split: {<<: *blind, learner: dbn}
  DBN E: {<<: *e, learner: dbn}

  LSTM: {<<: *plain, learner: lstm}
  LSTM level 1: {<<: *first, learner: lstm}
  LSTM A: {<<: *a, learner: lstm}
  LSTM B: {<<: *b, learner: lstm}
  LSTM C: {<<: *c, learner: lstm}
  LSTM D: {<<: *d, learner: lstm}
  LSTM D, all split: {<<: *blind, learner: lstm}
  LSTM E: {<<: *e, learner: lstm}
pairs:  # the claim that each level lowers the error
  - [LSSVM level 1, LSSVM]
  - [LSSVM C, LSSVM level 1]
  - [LSSVM D, LSSVM C]
  - [LSSVM E, LSSVM D]
  - [ELM level 1, ELM]
  - [ELM C, ELM level 1]
  - [ELM D, ELM C]
  - [ELM E, ELM D]
  - [DBN level 1, DBN]
  - [DBN C, DBN level 1]
  - [DBN D, DBN C]
  - [DBN E, DBN D]
  - [LSTM level 1, LSTM]
  - [LSTM C, LSTM level 1]
  - [LSTM D, LSTM C]
  - [LSTM E, LSTM D]
