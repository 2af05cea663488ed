seed: 1
method: robust
cleaning:
  ties: true
  outliers: true
samples:
  align: true
  batch: null
  anchor: null
stars:
  target: null
  radial_velocity: true
model:
  max_clusters: auto
  subcomponents: 1
prior:
  covariance: cells
  phi_b: auto
  phi_w: 0.1
  e0: 0.001
  d0: null
  c0: null
  g0: null
  nu: 10.0
  centre_spread: 10.0
partition:
  subsets: 2
  shuffle: true
sampler:
  iterations: 200
  burn_in: 100
  chains: auto
  shared_burn_in: 0
refinement:
  draws: 10
  alpha0: 1.0
  nu0: null
  s0: 0.1
  new_groups: true
  nearest_groups: 8
  pooled_sweeps: auto
  clumps: true
linking:
  enabled: true
  resolution: 1.0
  clusters: null
  min_rows: 10
  sampling_error: true
estimate:
  candidates: 10
  loss: vi
  split_cost: 1.0
  typical: true
  labels: classifier
  agreement: true
  self_check: true
parameters:
  iterations: 20
  burn_in: 10
  allocations: 100
  simplify: true
report:
  sample: 200
input:
  transform: none
  cofactor: 5.0
  missing: error
  missing_values: auto
  path: tubes/*.csv
  dataset: null
  columns: null
  known_labels: null
  truth: kind
  sample: null
  id: null
  keep: null
  within: null
  errors: null
  panel: panel.csv
  sheet: sheet.csv
  compensate: false
  transposed: null
  encoding: null
  delimiter: null
  decimal: null
  header: null
output: named
checkpoint:
  every: 600.0
  stop_after: null
  max_silence: 1800.0
