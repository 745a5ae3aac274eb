# Table 3 of Bokde et al. 2020.    wpf compare bokde2020_iterated --data FILE --target COLUMN
extends: bokde2020
title: Bokde 2020, one and two steps at a time through a day
stretch: 92d
holdout: 26
every: 1
horizons: 2
leads: [1, 1-2]
