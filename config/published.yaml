# The numbers of Cheng & Qiu (2022), doi:10.1007/s00521-021-06739-4. They are shown beside ours, and feed no result.
# `claims` puts what the paper says into our words. Each is tested on every combination of its quantities, methods and
# rivals. By default it says that the methods beat the rivals; `within` says that they match, and `at_most` that they
# do no worse. Each is judged in one experiment, so that it means the same in every run.
lorenz:
  note: The paper leaves open whether observations are perturbed; ours are not, as that matches its true-R column.
  layers: {lstm: "(series, steps, 3) to (series, 200)", dense: "(series, 200) to (series, 4)"}
  eps_mse:
    true_r: {x0: 15.138, x1: 21.801, x2: 16.652}
    lstm1000: {x0: 15.153, x1: 21.870, x2: 16.693}
    lstm200: {x0: 15.170, x1: 21.871, x2: 16.693}
    di01: {x0: 17.150, x1: 24.888, x2: 18.658}
    d05: {x0: 15.731, x1: 22.900, x2: 17.849}
  claims:
    - id: lorenz.estimation
      claim: On Lorenz, both networks estimate R better than D05
      section: "7.4"
      quantities: [estimation]
      methods: &networks [lstm1000, lstm200]
      rivals: [d05]
    - id: lorenz.assimilation
      claim: On Lorenz, LSTM1000's R assimilates better than that of DI01 and D05, by the paper's score
      section: "7.4"
      quantities: [eps_mse]
      methods: [lstm1000]
      rivals: &rivals [di01, d05]
    - id: lorenz.tuned
      claim: On Lorenz, the network estimates R better than classical tuning, here D05 at its best
      section: "9"
      quantities: [estimation]
      methods: [lstm1000]
      rivals: [d05_tuned]
    - id: lorenz.speed
      claim: On Lorenz, the trained networks are faster than DI01 and D05
      section: "9"
      quantities: &times [seconds, batch_seconds]
      methods: *networks
      rivals: *rivals

lorenz_consistent:
  note: The paper has no such experiment. Its truth has the noise that the filter assumes.
  claims:
    - id: lorenz_consistent.accuracy
      claim: On Lorenz, the network's R gives a more accurate forecast than that of DI01 and D05, here in a consistent filter
      section: "9"
      quantities: &honest [rmse, crps]
      methods: [lstm200]
      rivals: *rivals
    - id: lorenz.true_r
      claim: On Lorenz, the network's R assimilates as well as the true R, here LSTM200's in a consistent filter
      section: "7.4"
      quantities: *honest
      methods: [lstm200]
      rivals: [true_r]
      test: within

shallow_water: &shallow_water
  note: >-
    The paper gives no background noise. Ours is calibrated on its mean with the true R, so that cell is no evidence
    of reproduction, and the single variables cannot be matched.
  calibrated: [mean]
  layers: {lstm: "(series, steps, 200) to (series, 200)", dense: "(series, 200) to (series, 101)"}
  eps_mse:
    true_r: {x100: 0.057013, x300: 0.056051, x500: 0.093322, x700: 0.088271, x799: 0.093813, mean: 0.117832}
    lstm1000: {x100: 0.056851, x300: 0.056134, x500: 0.093414, x700: 0.088478, x799: 0.093404, mean: 0.117843}
    lstm200: {x100: 0.056961, x300: 0.056092, x500: 0.093419, x700: 0.088090, x799: 0.093789, mean: 0.117785}
    di01: {x100: 0.069590, x300: 0.070572, x500: 0.117149, x700: 0.102763, x799: 0.105593, mean: 0.127834}
    d05: {x100: 0.072978, x300: 0.073554, x500: 0.110519, x700: 0.102890, x799: 0.106912, mean: 0.126710}
  seconds: {lstm1000: 0.26, lstm200: 0.18, di01: 8.79, d05: 83.9}
  claims:
    - id: shallow_water.estimation
      claim: On shallow water, LSTM1000 estimates R better than D05
      section: "8.3"
      quantities: [estimation]
      methods: [lstm1000]
      rivals: [d05]
    - id: shallow_water.window
      claim: On shallow water, 200 steps estimate R almost as well as 1000
      section: "8.3"
      quantities: [estimation]
      methods: [lstm200]
      rivals: [lstm1000]
      test: at_most
    - id: shallow_water.assimilation
      claim: On shallow water, both networks' R assimilates better than that of DI01 and D05, by the paper's score
      section: "8.3"
      quantities: [eps_mse]
      methods: *networks
      rivals: *rivals
    - id: shallow_water.speed
      claim: On shallow water, the trained networks are faster than DI01 and D05
      section: "8.3"
      quantities: *times
      methods: *networks
      rivals: *rivals

shallow_water_consistent:
  note: The paper has no such experiment. Its truth has the noise that the filter assumes.
  claims:
    - id: shallow_water.true_r
      claim: On shallow water, both networks' R assimilates as well as the true R, here in a consistent filter
      section: "8.3"
      quantities: *honest
      methods: *networks
      rivals: [true_r]
      test: within
    - id: shallow_water_consistent.accuracy
      claim: On shallow water, both networks' R gives a more accurate forecast than that of DI01 and D05, here in a consistent filter
      section: "9"
      quantities: *honest
      methods: *networks
      rivals: *rivals
    - id: shallow_water.tuned
      claim: On shallow water, the network's R assimilates better than that of D05 at its best, here in a consistent filter
      section: "9"
      quantities: *honest
      methods: [lstm1000]
      rivals: [d05_tuned]

shallow_water_uncalibrated:
  <<: *shallow_water
  note: The background noise is that of the default run, and was not calibrated again for these constants.
  calibrated: []
