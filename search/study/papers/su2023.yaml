# Tables 4 to 7 of Su, Zheng and Lu 2023.    wpf compare su2023 --data FILE --target COLUMN
title: Su 2023 at its published settings
label: end  # lead 1 is the next value, however the file labels its intervals
stretch: 1248
stretches: 6
validation: 192
holdout: 96
horizons: 3
leads: [1, 2, 3]
metrics: [rmse, mae, mape, sse]
with_leak: true
reference: LSSVM
contenders:
  Proposed: &combined {extends: su2023_published, combine: gwo}

  # Table 4
  SDT-GWO-LSSVM: {extends: su2023_published, learner: lssvm}
  SDT-GWO-ELM: {extends: su2023_published, learner: elm}
  SDT-GWO-BPNN: {extends: su2023_published, learner: backprop}

  # Table 5
  EEMD:
    <<: *combined
    method: {emd_auto: {inner: {eemd: {modes: 12, trials: 100, noise: 0.2}}}}
  CEEMDAN:
    <<: *combined
    method: &ceemdan
      emd_auto:
        inner: {ceemdan: {modes: 12, trials: 500, noise: 0.2, sifts: 5000, variant: torres, noise_block: 1248}}
  WT: {<<: *combined, method: {dwt: {level: 3, wavelet: db5}}}
  WPD: {<<: *combined, method: {packets: {level: 3, wavelet: db5}}}

  # Table 6
  CEEMDAN-GWO-LSSVM: {extends: su2023_published, method: *ceemdan, learner: lssvm}
  CEEMDAN-GWO-ELM: {extends: su2023_published, method: *ceemdan, learner: elm}
  CEEMDAN-GWO-BPNN: {extends: su2023_published, method: *ceemdan, learner: backprop}

  # Table 7
  LSSVM: &plain {extends: su2023_published, method: none, learner: {lssvm: {tuner: none, c: 100, gamma: 0.1}}}
  ELM: {<<: *plain, learner: {elm: {tuner: none}}}
  BPNN: {<<: *plain, learner: {backprop: {tuner: none}}}
  WNN: {<<: *plain, learner: {backprop: {tuner: none, activation: morlet}}}
  DBN: {<<: *plain, learner: {dbn: {hidden: 32, epochs: 150}}}
pairs:
  - [Proposed, LSSVM]
  - [Proposed, CEEMDAN]
